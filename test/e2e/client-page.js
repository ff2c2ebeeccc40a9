// A page that holds nothing but the client, for the tests beside this file.
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { bundleClient } from "../client/bundle.js";
import { openPage, signInAtProvider, startBff } from "../support/e2e/index.js";

/** It has `auth`, every status so far in `seen`, and `send`. An init script may set `options` and `onStart`. */
export async function clientPage() {
  const { code } = await bundleClient();
  return `<!doctype html><link rel="icon" href="data:,"><script type="module">
    import { createClient } from "data:text/javascript;base64,${btoa(code)}";
    window.auth = createClient(window.options);
    window.seen = [];
    window.send = async (...request) => {
      const response = await auth.fetch(...request);
      return { status: response.status, error: response.headers.get("BFF-Error") };
    };
    auth.subscribe(({ status }) => seen.push(status));
    window.onStart?.();
  </script>`;
}

export async function startWithClient(options) {
  const assets = await mkdtemp(join(tmpdir(), "edge-bff-client-"));
  onTestFinished(() => rm(assets, { recursive: true }));
  await writeFile(join(assets, "index.html"), await clientPage());
  const [bff, page] = await Promise.all([startBff({ ...options, assets }), openPage()]);
  return { bff, page };
}

export async function startSignedIn(options) {
  const { bff, page } = await startWithClient(options);
  await signIn(page, bff);
  return { bff, page };
}

export async function signIn(page, bff, user) {
  await page.goto(`${bff.url}/auth/login?prompt=login`);
  await signInAtProvider(page, user);
  await untilStatus(page, "signed-in");
}

export async function openTab(page, url, status) {
  const tab = await page.context().newPage();
  await tab.goto(url);
  await untilStatus(tab, status);
  return tab;
}

/** Signs in again in a tab that runs no client, so that the other tabs are not told. */
export async function signInUnnoticed(page, bff, user) {
  const tab = await page.context().newPage();
  await tab.context().clearCookies({ domain: "127.0.0.1" });
  await tab.goto(`${bff.url}/auth/login?return_to=/auth/health`);
  await signInAtProvider(tab, user);
}

/** Reads a value from a page that may be between two documents. */
export const poll = (page, read) => expect.poll(() => page.evaluate(read).catch(() => undefined));
export const untilStatus = (page, status) => poll(page, () => auth.getState().status).toBe(status);
export const stateOf = (page) => page.evaluate(() => auth.getState());
export const send = (page, url, init) => page.evaluate((request) => window.send(...request), [url, init]);

/** The URLs that the page asks for from now on, of those with this path. */
export function watch(page, path) {
  const urls = [];
  page.on("request", (request) => new URL(request.url()).pathname === path && urls.push(new URL(request.url())));
  return urls;
}
