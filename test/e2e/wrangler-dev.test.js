import { spawn } from "node:child_process";
import { once } from "node:events";
import { cp, mkdtemp, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { createProvider } from "../../examples/demo/provider/index.js";
import { fetchListener, listen } from "../../examples/demo/serve.js";
import { LOCAL_ONLY } from "../../scripts/local-only.js";
import { Browser } from "../support/common/browser.js";
import { freePort, send } from "../support/node/http.js";

const ROOT = join(import.meta.dirname, "../..");

/** A copy of the project on another port, with .dev.vars.example filled in as its comments say. */
async function copyProject(port, variables) {
  const folder = await mkdtemp(join(tmpdir(), "edge-bff-dev-"));
  onTestFinished(() => rm(folder, { recursive: true, force: true, maxRetries: 5 }));
  for (const name of ["src", "public", "package.json"])
    await cp(join(ROOT, name), join(folder, name), { recursive: true });
  await symlink(join(ROOT, "node_modules"), join(folder, "node_modules"), "junction");
  const read = async (name) => (await readFile(join(ROOT, name), "utf8")).replaceAll("8787", port);
  await writeFile(join(folder, "wrangler.toml"), await read("wrangler.toml"));

  const filled = (await read(".dev.vars.example"))
    .replace("# APP_URL=", "APP_URL=")
    .replace(/^(?:# )?(\w+)=""/gm, (line, name) => (name in variables ? `${name}="${variables[name]}"` : line));
  // From the first variable on, so that the byte-order mark touches a name.
  const saved = `\ufeff${filled.slice(filled.search(/^\w/m)).replace(/\r?\n/g, "\r\n")}`;
  await writeFile(join(folder, ".dev.vars"), saved);
  return folder;
}

test("plain wrangler dev works from a .dev.vars saved with CRLF and a byte-order mark", async () => {
  const api = await listen(fetchListener(({ headers }) => new Response(headers.get("Authorization"))));
  const provider = await listen();
  for (const { close } of [api, provider]) onTestFinished(close);
  const port = await freePort();
  const appUrl = `http://localhost:${port}`;
  const client = { clientId: "dev-app", clientSecret: crypto.randomUUID() };
  provider.server.on("request", createProvider({ issuer: provider.url, appUrl, ...client }).callback());
  const cwd = await copyProject(port, {
    SESSION_SECRET: crypto.randomUUID(),
    OIDC_ISSUER: provider.url,
    OIDC_CLIENT_ID: client.clientId,
    OIDC_CLIENT_SECRET: client.clientSecret,
    API_URL: api.url,
  });

  const env = { ...process.env, ...LOCAL_ONLY };
  const child = spawn(process.execPath, [join(ROOT, "node_modules/wrangler/bin/wrangler.js"), "dev"], { cwd, env });
  const closed = once(child, "close");
  onTestFinished(() => child.kill() && closed);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      output += chunk;
    });
  }
  await expect.poll(() => output, { timeout: 100_000 }).toContain("Ready on");

  expect(await (await fetch(`${appUrl}/auth/health`)).json()).toEqual({ status: "ok" });
  const browser = new Browser(appUrl, send);
  expect((await browser.login({ return_to: "/inbox" })).url).toBe(`${appUrl}/inbox`);
  expect(await (await browser.fetch("/api/a", { method: "POST" })).text()).toMatch(/^Bearer \S{20}/);
  expect((await browser.logout()).url).toContain(`${appUrl}/auth/signed-out`);
});
