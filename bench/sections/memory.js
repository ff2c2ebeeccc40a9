import { once } from "node:events";
import { request } from "node:http";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "../../examples/demo/serve.js";
import { figure, printTable } from "../support/report.js";
import { APP_URL, signIn } from "../support/stage.js";

const MEGABYTE = Buffer.alloc(1e6, "x");
const TRANSFERS = [
  ["download", 50],
  ["download", 500],
  ["upload", 10],
  ["upload", 100],
  ["upload", 500],
  ["chunked upload", 100],
  ["chunked upload", 500],
];

const megabytesOf = (count) => Array(count).fill(MEGABYTE);

/** The reader stalls at first. A Worker that did not pass that on to the sender would have to hold the body. */
async function countBytes(stream) {
  let bytes = 0;
  for await (const chunk of stream) {
    if (bytes === 0) await sleep(1000);
    bytes += chunk.length;
  }
  return bytes;
}

async function serveBodies(incoming, outgoing) {
  if (incoming.method === "POST") return outgoing.setHeader("bytes-received", await countBytes(incoming)).end();
  await pipeline(megabytesOf(Number(incoming.url.split("/").at(-1))), outgoing);
}

async function transfer({ port }, { cookies }, direction, megabytes) {
  const isUpload = direction !== "download";
  const headers = {
    host: new URL(APP_URL).host,
    cookie: cookies.header(),
    origin: APP_URL,
    "x-xsrf-token": cookies.get("XSRF-TOKEN"),
    ...(direction === "upload" && { "content-length": megabytes * 1e6 }),
  };
  const method = isUpload ? "POST" : "GET";
  const outgoing = request({ host: "127.0.0.1", port, method, path: `/api/${megabytes}`, headers });
  const [[incoming]] = await Promise.all([
    once(outgoing, "response"),
    pipeline(megabytesOf(isUpload ? megabytes : 0), outgoing),
  ]);
  const bytes = (await countBytes(incoming)) + Number(incoming.headers["bytes-received"] ?? 0);
  if (incoming.statusCode !== 200 || bytes !== megabytes * 1e6)
    throw new Error(`The ${direction} got ${incoming.statusCode}, and moved ${bytes} bytes.`);
}

export async function memory({ start }) {
  const upstream = await listen(serveBodies);
  const rows = [];
  for (const [direction, megabytes] of TRANSFERS) {
    // New processes each time, because a peak cannot be forgotten.
    const both = [await start("bff", { upstream }), await start("bare", { upstream })];
    const browser = await signIn(both[0], "alice");
    const row = [`${megabytes} MB ${direction}`];
    for (const workerd of both) {
      const before = workerd.peakMegabytes();
      await transfer(workerd, browser, direction, megabytes);
      row.push(figure(workerd.peakMegabytes() - before, 1));
      await workerd.kill();
    }
    rows.push(row);
  }
  console.log("How far the workerd process's peak memory rose, in MB.\n");
  printTable([["", "edge-bff", "Bare pass-through"], ...rows]);
}
