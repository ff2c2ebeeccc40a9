// Builds dist/, or with --check only checks the types. npm runs this when the package is installed from git, so it
// must work on Node 20.
import { spawnSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const root = dirname(dirname(fileURLToPath(import.meta.url)));
/** Each has the globals of its own runtime: Node, browsers, Workers. The last one's output of a shared file stays. */
const PROJECTS = ["src/cli", "src/client", "."];
// A type error is for `npm run typecheck` to report; it should not stop an install.
const EMIT = ["--noEmit", "false", "--noCheck", "--declaration", "--rootDir", "src", "--outDir", "dist"];

const isBuild = !process.argv.includes("--check");
if (isBuild) rmSync(join(root, "dist"), { recursive: true, force: true });
for (const project of PROJECTS) {
  const args = [join(root, "node_modules/typescript/bin/tsc"), "--project", project, ...(isBuild ? EMIT : [])];
  if (spawnSync(process.execPath, args, { cwd: root, stdio: "inherit" }).status !== 0) process.exitCode = 1;
}
if (isBuild && !process.exitCode) chmodSync(join(root, "dist/cli/main.js"), 0o755);
