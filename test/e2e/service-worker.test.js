import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { browserTest, openPage, signInAtProvider, startBff } from "../support/e2e/index.js";

/** Chromium sends a navigation that is passed on like this with "Sec-Fetch-Dest: empty". */
const SERVICE_WORKER = "onfetch = (event) => event.respondWith(fetch(event.request));";

browserTest(
  "behind a service worker that passes requests on, a page leads to login and logout reaches the provider",
  async () => {
    const assets = await mkdtemp(join(tmpdir(), "edge-bff-assets-"));
    onTestFinished(() => rm(assets, { recursive: true, force: true }));
    await writeFile(join(assets, "index.html"), "<!doctype html><title>App</title>");
    await writeFile(join(assets, "sw.js"), SERVICE_WORKER);
    const bff = await startBff({ assets });
    const page = await openPage();
    await page.goto(bff.url);
    await page.evaluate(async () => {
      await navigator.serviceWorker.register("/sw.js");
      await navigator.serviceWorker.ready;
    });

    await page.goto(`${bff.url}/api/page`);
    expect(new URL(page.url()).hostname).toBe("127.0.0.1");
    await signInAtProvider(page);
    expect(bff.upstream.requests[0].headers["sec-fetch-dest"]).toBe("empty");

    await page.goto(`${bff.url}/auth/logout`);
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.getByText("Sign out here too?").waitFor();
  },
);
