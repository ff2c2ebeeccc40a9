import { once } from "node:events";
import { WebSocket } from "ws";
import { median } from "./report.js";

const SAMPLE_MICROSECONDS = 200;

/** V8's CPU profile of the isolate during `work`. The workerd must have been started with `inspect`. */
export async function record({ inspectorPort }, work) {
  const socket = new WebSocket(`ws://127.0.0.1:${inspectorPort}/main`);
  await once(socket, "open");
  let lastId = 0;
  const ask = (method, params) =>
    new Promise((resolve, reject) => {
      const id = ++lastId;
      socket.on("message", (data) => {
        const message = JSON.parse(data);
        if (message.id === id) message.error ? reject(new Error(message.error.message)) : resolve(message.result);
      });
      socket.send(JSON.stringify({ id, method, params }));
    });
  await ask("Profiler.enable");
  await ask("Profiler.setSamplingInterval", { interval: SAMPLE_MICROSECONDS });
  await ask("Profiler.start");
  await work();
  const { profile } = await ask("Profiler.stop");
  socket.terminate();
  return profile;
}

/** The time spent in JavaScript, in the runtime's functions that it called, and in collecting its garbage. */
export function busyMs({ nodes, samples, timeDeltas }) {
  const outside = nodes.filter(({ callFrame }) => /^\((idle|program)\)$/.test(callFrame.functionName));
  const busy = samples.filter((sample) => !outside.some(({ id }) => id === sample));
  return (busy.length * median(timeDeltas)) / 1000;
}
