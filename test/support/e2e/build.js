import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { LOCAL_ONLY } from "../../../scripts/local-only.js";

const ROOT = join(import.meta.dirname, "../../..");

/** Bundles the production Worker into `folder`, as a deploy would. Returns its options for Miniflare. */
export async function buildWorker(folder) {
  Object.assign(process.env, LOCAL_ONLY);
  const wrangler = join(ROOT, "node_modules/wrangler/bin/wrangler.js");
  const [{ unstable_getMiniflareWorkerOptions }] = await Promise.all([
    import("wrangler"),
    promisify(execFile)(process.execPath, [wrangler, "deploy", "--dry-run", "--outdir", folder], { cwd: ROOT }),
  ]);
  const { workerOptions } = unstable_getMiniflareWorkerOptions(join(ROOT, "wrangler.toml"));
  const { compatibilityDate, compatibilityFlags, durableObjects, ratelimits, assets } = workerOptions;
  return {
    name: "edge-bff",
    modulesRoot: folder,
    modules: [{ type: "ESModule", path: join(folder, "worker.js") }],
    ...{ compatibilityDate, compatibilityFlags, durableObjects, ratelimits, assets },
  };
}
