// Plays random histories against the session code, and stops at the first that breaks one of P2 to P5.
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { generate, shrink } from "./history.js";
import { play } from "./world.js";

const USAGE = `npm run model -- [--histories 100000] [--from 1]   that many seeds, from that one
npm run model -- --seed 123                       one history, told in full`;
const HISTORIES_PER_THREAD = 5000;

// Histories are full of errors, and their stacks would take much of the time.
Error.stackTraceLimit = 0;

async function search({ from, to }) {
  const counts = {};
  for (let seed = from; seed < to; seed++) {
    if (await play(generate(seed), { counts })) return { counts, failedSeed: seed };
  }
  return { counts };
}

/** Seeds are taken in order, so the failure that is reported does not depend on the number of threads. */
async function searchAll(from, histories) {
  const threads = Math.min(availableParallelism(), Math.ceil(histories / HISTORIES_PER_THREAD));
  if (threads === 1) return search({ from, to: from + histories });
  const bound = (part) => from + Math.floor((histories * part) / threads);
  const workers = Array.from(
    { length: threads },
    (_, part) => new Worker(import.meta.filename, { workerData: { from: bound(part), to: bound(part + 1) } }),
  );
  const total = { counts: {} };
  for (const answer of workers.map((worker) => once(worker, "message"))) {
    const [{ counts, failedSeed }] = await answer;
    for (const [what, count] of Object.entries(counts)) total.counts[what] = (total.counts[what] ?? 0) + count;
    total.failedSeed = failedSeed;
    if (failedSeed !== undefined) break;
  }
  await Promise.all(workers.map((worker) => worker.terminate()));
  return total;
}

async function tell(history) {
  const lines = [];
  await play(history, { lines });
  console.log([JSON.stringify(history.setup), ...lines].join("\n"));
}

async function reportFailure(seed) {
  const history = generate(seed);
  const { promise, message } = await play(history);
  const shrunk = await shrink(history, promise);
  console.log(`Seed ${seed} breaks ${promise}: ${message}`);
  console.log(`Shrunk from ${history.steps.length} steps to ${shrunk.steps.length}:`);
  await tell(shrunk);
  console.log(`To see it again: npm run model -- --seed ${seed}`);
  process.exitCode = 1;
}

function readOptions() {
  if (process.argv.includes("--help")) {
    console.log(USAGE);
    process.exit(0);
  }
  try {
    const options = { histories: { type: "string" }, from: { type: "string" }, seed: { type: "string" } };
    const given = Object.entries(parseArgs({ options }).values).map(([name, text]) => {
      if (!/^[1-9]\d{0,8}$/.test(text)) throw new Error(`--${name} must be a whole number above 0.`);
      return [name, Number(text)];
    });
    return Object.fromEntries(given);
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exit(2);
  }
}

async function main() {
  const { seed, from = seed ?? 1, histories = seed ? 1 : 100_000 } = readOptions();
  const { counts, failedSeed } = await searchAll(from, histories);
  if (failedSeed !== undefined) return reportFailure(failedSeed);
  if (seed) await tell(generate(seed));
  console.log(`P2 to P5 held in ${histories} ${histories === 1 ? "history" : "histories"}, from seed ${from}.`);
  for (const what of Object.keys(counts).sort()) console.log(`${String(counts[what]).padStart(10)}  ${what}`);
}

if (isMainThread) await main();
else parentPort.postMessage(await search(workerData));
