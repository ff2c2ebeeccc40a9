import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { SourceMap } from "node:module";
import { join } from "node:path";
import { load } from "../support/load.js";
import { record } from "../support/profiler.js";
import { figure, printTable } from "../support/report.js";
import { signInSeveral } from "../support/stage.js";

const FOLDER = join(import.meta.dirname, "../../.wrangler/profiles");
const ROWS = 25;

/** The bundle is minified. This puts the source's names and places back. */
function restoreNames({ nodes }, bundle) {
  const map = new SourceMap(JSON.parse(readFileSync(`${bundle}.map`, "utf8")));
  for (const { callFrame: frame } of nodes) {
    if (!frame.url.endsWith("worker.js")) continue;
    const { originalSource, originalLine } = map.findEntry(frame.lineNumber, frame.columnNumber);
    if (!originalSource) continue;
    const before = map.findEntry(frame.lineNumber, frame.columnNumber - 1);
    frame.functionName = (frame.functionName && before.name) || frame.functionName;
    frame.url = originalSource.replace(/^.*node_modules\/|^.*\/(?=src\/)/, "");
    frame.lineNumber = originalLine;
  }
}

function printBusiest({ nodes, samples }) {
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, callFrame]));
  const placeOf = (id) => {
    const { functionName, url, lineNumber } = frames.get(id);
    return `${functionName || "(anonymous)"} ${url && `${url}:${lineNumber + 1}`}`;
  };
  const places = [...Map.groupBy(samples, placeOf)].sort((a, b) => b[1].length - a[1].length).slice(0, ROWS);
  const rows = places.map(([place, { length }]) => [figure((length / samples.length) * 100, 1), place]);
  printTable([["Own time, %", "Function"], ...rows]);
}

export async function profile({ start, bundle, options }) {
  mkdirSync(FOLDER, { recursive: true });
  for (const [name, session] of Object.entries({ default: {}, "leases-off": { leaseMs: 0 } })) {
    const workerd = await start("bff", { session, inspect: true });
    const browsers = await signInSeveral(workerd, options.sessions);
    await load(workerd, browsers, { ...options, seconds: options.warmUp });
    const taken = await record(workerd, () => load(workerd, browsers, { ...options, seconds: options.seconds * 4 }));
    restoreNames(taken, bundle);
    const file = join(FOLDER, `${name}.cpuprofile`);
    writeFileSync(file, JSON.stringify(taken));
    console.log(`${file} opens in Chrome's developer tools.\n`);
    printBusiest(taken);
    console.log();
  }
}
