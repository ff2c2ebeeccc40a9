import { setTimeout as sleep } from "node:timers/promises";
import { timeRequest } from "../support/load.js";
import { figure, printTable, quantile } from "../support/report.js";
import { signInSeveral } from "../support/stage.js";

const DELAY_MS = 80;
const SESSIONS = 5;
const CASES = [
  { name: "No delay added, 100 ms between requests", delayMs: 0, pauseMs: 100 },
  { name: "100 ms between requests", delayMs: DELAY_MS, pauseMs: 100 },
  { name: "1.1 s between requests, so every lease is missed", delayMs: DELAY_MS, pauseMs: 1100 },
  { name: "Leases off", delayMs: DELAY_MS, pauseMs: 100, session: { leaseMs: 0 } },
];

export async function latency({ start, options }) {
  const rows = [];
  for (const { name, delayMs, pauseMs, session } of CASES) {
    const workerd = await start("counted", { session, variables: { OBJECT_DELAY_MS: String(delayMs) } });
    const browsers = await signInSeveral(workerd, SESSIONS);
    const times = [];
    const endAt = performance.now() + options.seconds * 4000;
    const browse = async (browser, number) => {
      await sleep((number * pauseMs) / SESSIONS);
      do {
        times.push(await timeRequest(browser));
        await sleep(pauseMs);
      } while (performance.now() < endAt);
    };
    await Promise.all(browsers.map(browse));
    const mean = times.reduce((sum, ms) => sum + ms) / times.length;
    rows.push([name, times.length, ...[quantile(times, 0.5), mean, quantile(times, 0.95)].map((ms) => figure(ms, 1))]);
  }
  console.log(`In ms, with ${DELAY_MS} ms added to each object call.\n`);
  printTable([["", "Requests", "Median", "Mean", "95th percentile"], ...rows]);
}
