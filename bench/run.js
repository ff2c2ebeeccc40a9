// The benchmark: the production bundle on workerd, all on loopback. It prints Markdown.
import { availableParallelism, cpus } from "node:os";
import { latency } from "./sections/latency.js";
import { login } from "./sections/login.js";
import { memory } from "./sections/memory.js";
import { operations } from "./sections/operations.js";
import { profile } from "./sections/profile.js";
import { scale } from "./sections/scale.js";
import { size } from "./sections/size.js";
import { throughput } from "./sections/throughput.js";
import { startUpstream } from "./support/load.js";
import { readOptions } from "./support/options.js";
import { createStage, startProvider } from "./support/stage.js";

const USUAL = { size, throughput, operations, latency, login, memory, scale };
const SECTIONS = { ...USUAL, profile };
/** Long enough that no measured round meets a refresh. */
const TOKEN_SECONDS = 86_400;

const FLAGS = {
  rounds: [15, "rounds of each comparison"],
  seconds: [1, "length of one contender's turn in a round"],
  "warm-up": [5, "seconds of load on each contender before the first round"],
  sessions: [50, "active sessions"],
  connections: [32, "requests under way at a time"],
  stored: [10_000, "sessions stored in the scale section, against a tenth as many"],
  logins: [200, "logins in the login section"],
};
const { words, "warm-up": warmUp, ...numbers } = readOptions("bench", FLAGS, Object.keys(SECTIONS));

const stage = await createStage();
const [provider, upstream] = [await startProvider(TOKEN_SECONDS), await startUpstream()];
const context = {
  bundle: stage.bundle,
  options: { ...numbers, warmUp },
  start: (kind, settings) => stage.start(kind, { provider, upstream, ...settings }),
};

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, ${process.platform}, Node ${process.version}`);
for (const name of words.length > 0 ? words : Object.keys(USUAL)) {
  console.log(`\n## ${name}\n`);
  await SECTIONS[name](context);
  await stage.stopAll();
}
process.exit(0);
