import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findChromium } from "../../../scripts/find-chromium.js";
import { buildWorker } from "./build.js";

const NO_CHROMIUM = "Chrome or Chromium was not found. Install one, or set CHROMIUM_PATH.";

export default async function setup(project) {
  const chromiumPath = findChromium();
  if (!chromiumPath && process.env.REQUIRE_CHROMIUM) throw new Error(NO_CHROMIUM);
  project.provide("chromiumPath", chromiumPath);

  const folder = await mkdtemp(join(tmpdir(), "edge-bff-bundle-"));
  project.provide("builtWorker", await buildWorker(folder));

  return async () => {
    await rm(folder, { recursive: true, force: true });
    const rule = "!".repeat(NO_CHROMIUM.length);
    if (!chromiumPath) console.warn(`\n${rule}\nTHE BROWSER TESTS DID NOT RUN.\n${NO_CHROMIUM}\n${rule}\n`);
  };
}
