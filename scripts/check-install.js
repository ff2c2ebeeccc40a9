// Follows the manual as a new user would: installs the package into an empty folder, from a tarball and from git, runs
// init and doctor, and signs in and calls an API under `wrangler dev`. It checks the last commit, not the working tree.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { createProvider } from "../examples/demo/provider/index.js";
import { fetchListener, listen } from "../examples/demo/serve.js";
import { Browser } from "../test/support/common/browser.js";
import { echo } from "../test/support/common/upstream.js";
import { freePort, send } from "../test/support/node/http.js";

const root = join(import.meta.dirname, "..");
const { devDependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const pinned = (...names) => names.map((name) => `${name}@${devDependencies[name]}`).join(" ");
const INSTALL = "npm install --no-audit --no-fund --prefer-offline";
const COMMAND_TIMEOUT_MS = 20 * 60_000;
const START_TIMEOUT_MS = 2 * 60_000;
const client = { clientId: "new-app", clientSecret: `a secret with #, $dollar and "quotes" ${crypto.randomUUID()}` };

/** The machine's own Node and npm settings, without what this repository's scripts have added. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?!config_)|^npm_config_(local_prefix|allow_scripts)$/i.test(name),
  ),
);
const pathName = Object.keys(env).find((name) => name.toUpperCase() === "PATH");
env[pathName] = env[pathName]
  .split(delimiter)
  .filter((folder) => !folder.startsWith(join(root, "node_modules")))
  .join(delimiter);

async function shell(cwd, command, more) {
  console.log(`  $ ${command}`);
  const options = { cwd, env: { ...env, ...more }, shell: true, timeout: COMMAND_TIMEOUT_MS };
  const { stdout } = await promisify(execFile)(command, options).catch((error) => {
    throw new Error(`${command} failed:\n${error.stdout}${error.stderr}`);
  });
  return stdout;
}

/** In plain Node, with only its types. */
async function checkImports(folder) {
  const program = `import { createVerifier } from "edge-bff/verify";
import "edge-bff/client";
const verify = createVerifier({ issuer: "https://login.example.com", audience: "api" });
console.log((await verify(new Request("https://api.example.com/"))).ok);
`;
  writeFileSync(join(folder, "api.mjs"), program);
  assert.equal((await shell(folder, "node api.mjs")).trim(), "false");

  writeFileSync(join(folder, "api.mts"), program.replace('import "edge-bff/client";', ""));
  const tsc = `node "${join(root, "node_modules/typescript/bin/tsc")}" --noEmit --strict --module nodenext --lib es2024`;
  await shell(folder, `${tsc} --typeRoots "${join(root, "node_modules/@types")}" --types node api.mts`);
  return tsc;
}

async function signInAndCall(folder, appUrl) {
  const wrangler = [
    join(folder, "node_modules/wrangler/bin/wrangler.js"),
    "dev",
    "--ip=127.0.0.1",
    "--inspector-port=0",
  ];
  const child = spawn(process.execPath, wrangler, { cwd: folder, env, stdio: ["ignore", "pipe", "pipe"] });
  const output = [];
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => output.push(chunk));
  const exited = once(child, "exit");
  try {
    const deadline = Date.now() + START_TIMEOUT_MS;
    const health = () => send(new Request(`${appUrl}/auth/health`, { signal: AbortSignal.timeout(10_000) }));
    while (!(await health().catch(() => undefined))) {
      assert(child.exitCode === null && Date.now() < deadline, "wrangler dev did not start");
      await sleep(250);
    }
    const browser = new Browser(appUrl, send);
    assert.equal((await browser.fetch("/api/hello")).status, 401);
    const page = await browser.login();
    assert.equal(page.url, `${appUrl}/`, await page.text());
    assert.equal((await (await browser.fetch("/auth/me")).json()).user.sub, "alice");
    const seen = await (await browser.fetch("/api/hello", { method: "POST", json: {} })).json();
    assert.equal(seen.path, "/v1/hello");
    assert.match(seen.headers.authorization, /^Bearer \S+$/);
    console.log("  Signed in and called the API.");
  } catch (error) {
    console.error(`The output of wrangler dev:\n${output.join("")}`);
    throw error;
  } finally {
    child.kill();
    await exited;
  }
}

async function checkInstall(folder, source) {
  const [provider, api] = [await listen(), await listen(fetchListener(echo))];
  try {
    mkdirSync(folder);
    await shell(folder, "npm init --yes");
    await shell(folder, `${INSTALL} "${source}"`);
    const tsc = await checkImports(folder);

    const port = await freePort();
    const appUrl = `http://localhost:${port}`;
    provider.server.on("request", createProvider({ issuer: provider.url, appUrl, ...client }).callback());
    const flags = `--issuer ${provider.url} --client-id ${client.clientId} --api-url ${api.url}/v1 --port ${port}`;
    const told = await shell(folder, `npx --no -- edge-bff init ${flags}`, { OIDC_CLIENT_SECRET: client.clientSecret });
    assert(told.includes(`${appUrl}/auth/callback`), told);

    await shell(folder, `${INSTALL} --save-dev ${pinned("wrangler", "node", "@cloudflare/workers-types")}`);
    await shell(folder, `${tsc} --skipLibCheck --module preserve --types @cloudflare/workers-types src/worker.ts`);
    // Not through npx, so that it starts on the machine's Node.
    await shell(folder, "node node_modules/edge-bff/dist/cli/main.js doctor --strict");
    await signInAndCall(folder, appUrl);
  } finally {
    await Promise.all([provider.close(), api.close()]);
  }
}

const scratch = mkdtempSync(join(tmpdir(), "edge-bff-install-"));
try {
  // A repository of its own, because CI's checkout may be shallow or on no branch.
  const copy = join(scratch, "source");
  mkdirSync(copy);
  await shell(root, `git archive --output "${join(scratch, "source.tar")}" HEAD`);
  await shell(copy, "tar -xf ../source.tar && git init --quiet && git add --all");
  await shell(copy, "git -c user.name=check -c user.email=check@example.com commit --quiet --no-gpg-sign -m Copy");
  console.log(`The machine's Node is ${(await shell(scratch, "node --version")).trim()}.\nFrom a tarball:`);
  symlinkSync(join(root, "node_modules"), join(copy, "node_modules"), "junction");
  await shell(copy, "npm pack --pack-destination ..");
  const tarball = readdirSync(scratch).find((name) => name.endsWith(".tgz"));
  await checkInstall(join(scratch, "from-tarball"), join(scratch, tarball));
  console.log("From git:");
  await checkInstall(join(scratch, "from-git"), `git+${pathToFileURL(copy)}`);
} finally {
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
}
