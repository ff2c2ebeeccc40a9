// Support for end-to-end tests, which run in Node. test/README.md describes it.
import { inject, onTestFailed, onTestFinished } from "vitest";
import { launch } from "./launch.js";

export { cookiesSetBy } from "../common/cookie-jar.js";
export { createGate, until } from "../common/gate.js";
export { makeCertificate } from "./certificate.js";
export { browserTest, openBindingPage, openPage, signInAtProvider } from "./chromium.js";
export { spawnDemo, startDemo } from "./demo.js";

export async function startBff(options) {
  const bff = await launch(inject("builtWorker"), options);
  onTestFailed(() => console.log(`The Worker's output:\n${bff.output.join("\n")}`));
  onTestFinished(bff.close);
  return bff;
}
