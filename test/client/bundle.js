import { join } from "node:path";
import { build } from "esbuild";

/** The client as an app's bundler would ship it. */
export async function bundleClient() {
  const { outputFiles, metafile } = await build({
    absWorkingDir: join(import.meta.dirname, "../.."),
    entryPoints: ["src/client/index.ts"],
    bundle: true,
    minify: true,
    format: "esm",
    write: false,
    metafile: true,
  });
  return { code: outputFiles[0].text, inputs: Object.keys(metafile.inputs) };
}
