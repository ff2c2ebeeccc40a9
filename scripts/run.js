// Runs a package's command, or a script of this repository, with the pinned Node, after installing what is missing:
//   node scripts/run.js vitest run
//   node scripts/run.js examples/demo/start.js
// This file must itself work on Node 20, with nothing installed.
import { spawn, spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { constants } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { LOCAL_ONLY } from "./local-only.js";

const root = dirname(dirname(fileURLToPath(import.meta.url)));
const pinnedNode = join(root, "node_modules/node/bin", process.platform === "win32" ? "node.exe" : "node");
const { dependencies, devDependencies } = readJson("package.json");
const packages = Object.keys({ ...dependencies, ...devDependencies });

function readJson(path) {
  const file = join(root, path);
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : undefined;
}

function manifestOf(name) {
  return readJson(`node_modules/${name}/package.json`);
}

function isInstalled() {
  const locked = readJson("package-lock.json")?.packages ?? {};
  return packages.every((name) => {
    const version = manifestOf(name)?.version;
    return version !== undefined && version === (locked[`node_modules/${name}`]?.version ?? version);
  });
}

function npm(command) {
  // npm is a batch file on Windows, which only a shell can run.
  const { status } = spawnSync(`npm ${command}`, { cwd: root, stdio: "inherit", shell: true });
  if (status === 0) return;
  console.error(`"npm ${command}" failed; see above.`);
  process.exit(1);
}

function scriptFor(command) {
  for (const name of packages) {
    const script = manifestOf(name).bin?.[command];
    if (script) return join(root, "node_modules", name, script);
  }
  return join(root, command);
}

if (!isInstalled()) {
  console.log("Installing dependencies…");
  // The level hides warnings that the machine's Node is too old for tools that will not run on it.
  npm("install --include=dev --no-save --no-audit --no-fund --loglevel=error");
}
// The pinned Node is fetched by its package's install script, which some npm set-ups skip.
if (!existsSync(pinnedNode)) npm("rebuild node --ignore-scripts=false");

const [command, ...args] = process.argv.slice(2);
const pathName = Object.keys(process.env).find((name) => name.toUpperCase() === "PATH") ?? "PATH";
const child = spawn(pinnedNode, [scriptFor(command), ...args], {
  cwd: root,
  stdio: "inherit",
  env: { ...process.env, ...LOCAL_ONLY, [pathName]: dirname(pinnedNode) + delimiter + process.env[pathName] },
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  // A Windows console tells every process itself, and kill() there would cut the child's clean-up short.
  process.on(signal, () => process.platform === "win32" || child.kill(signal));
}
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
