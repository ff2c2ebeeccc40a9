import { busyMs, record } from "../support/profiler.js";
import { figure, printTable } from "../support/report.js";
import { finishLogin, openBrowser, several } from "../support/stage.js";

const METERS = {
  async "the whole process"(workerd, work) {
    const before = workerd.cpuMs();
    await work();
    return workerd.cpuMs() - before;
  },
  "the isolate, sampled": async (workerd, work) => busyMs(await record(workerd, work)),
};

/** The mean cost of each of a login's two requests. */
async function measure(workerd, meter, count) {
  const browsers = Array.from({ length: count }, () => openBrowser(workerd));
  const callbacks = [];
  const begin = async (n) => callbacks.push(await browsers[n].authorize({ user: `user-${count}-${n}` }));
  const finish = (n) => finishLogin(browsers[n], callbacks[n]);
  const cells = [];
  for (const step of [begin, finish])
    cells.push(figure((await meter(workerd, () => several(count, step, 1))) / count, 1));
  return cells;
}

export async function login({ start, options }) {
  const rows = [];
  for (const [name, meter] of Object.entries(METERS)) {
    const workerd = await start("bff", { inspect: true });
    rows.push([`First login: ${name}`, ...(await measure(workerd, meter, 1))]);
    rows.push([`Mean of the next ${options.logins}: ${name}`, ...(await measure(workerd, meter, options.logins))]);
  }
  console.log("CPU time in ms. The isolate runs the Worker and three objects, which the platform meters separately.");
  console.log("Its samples are of elapsed time, so they include waiting for the disk or for a busy machine.");
  console.log("The process adds HTTP and making SQLite files, and is read in steps of 10 ms.\n");
  printTable([["", "/auth/login", "/auth/callback"], ...rows]);
}
