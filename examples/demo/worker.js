// Runs the Worker under `wrangler dev`, with its settings and storage in a temporary folder.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { LOCAL_ONLY } from "../../scripts/local-only.js";

const WRANGLER = join(import.meta.dirname, "../../node_modules/wrangler/bin/wrangler.js");

export function startWorker(port, variables) {
  const folder = mkdtempSync(join(tmpdir(), "edge-bff-demo-"));
  const envFile = join(folder, "variables");
  const lines = Object.entries(variables).map(([name, value]) => `${name}='${value}'\n`);
  writeFileSync(envFile, lines.join(""));

  const flags = {
    config: "wrangler.toml",
    ip: "127.0.0.1",
    port,
    "inspector-port": 0,
    // With this flag wrangler reads no .dev.vars.
    "env-file": envFile,
    "persist-to": join(folder, "state"),
    "log-level": "warn",
  };
  const child = spawn(process.execPath, [WRANGLER, "dev", ...Object.entries(flags).map(([k, v]) => `--${k}=${v}`)], {
    cwd: import.meta.dirname,
    env: { ...process.env, ...LOCAL_ONLY, CLOUDFLARE_LOAD_DEV_VARS_FROM_DOT_ENV: "true" },
    stdio: ["ignore", "inherit", "inherit"],
  });
  const exited = once(child, "exit");

  async function stop() {
    child.kill();
    await exited;
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
  return { exited, stop };
}
