import { once } from "node:events";
import { Worker } from "node:worker_threads";

export default async function setup(project) {
  // A thread of its own, because it replaces Date.
  const thread = new Worker(new URL("./provider-server.js", import.meta.url));
  const [url] = await once(thread, "message");
  project.provide("providerServerUrl", url);
  return async () => void (await thread.terminate());
}
