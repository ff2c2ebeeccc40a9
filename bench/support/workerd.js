// One Worker on a workerd process of its own. Miniflare would put Workers of its own in front of it and behind it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { createInterface } from "node:readline";

const BINARY = createRequire(import.meta.resolve("miniflare"))("workerd").default;
const LOG_LINES_KEPT = 20;
const running = new Set();

process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

const quote = JSON.stringify;

function configOf({ modules, compatibilityDate, compatibilityFlags = [], variables, durableObjects = {} }) {
  const objects = Object.entries(durableObjects);
  const bindings = [
    ...Object.entries(variables).map(([name, text]) => `(name = "${name}", text = ${quote(text)})`),
    ...objects.map(([name, { className }]) => `(name = "${name}", durableObjectNamespace = "${className}")`),
  ];
  const namespaces = objects.map(
    ([name, { className }]) => `(className = "${className}", uniqueKey = "${name}", enableSql = true)`,
  );
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "main", worker = (
      modules = [${Object.keys(modules).map((name) => `(name = "${name}", esModule = embed "${name}")`)}],
      compatibilityDate = "${compatibilityDate}",
      compatibilityFlags = ${quote(compatibilityFlags)},
      bindings = [${bindings}],
      durableObjectNamespaces = [${namespaces}],
      durableObjectStorage = (localDisk = "disk"),
    )),
    (name = "disk", disk = (path = "storage", writable = true)),
    (name = "internet", network = (allow = ["local"])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
);`;
}

export class Workerd {
  /** The latest lines that it printed. */
  output = [];
  #options;
  #child;

  /** `options.modules` maps names to files, the main module first. */
  constructor(folder, options) {
    this.folder = folder;
    this.storage = join(folder, "storage");
    this.#options = options;
    mkdirSync(this.storage, { recursive: true });
    for (const [name, file] of Object.entries(options.modules)) copyFileSync(file, join(folder, name));
    writeFileSync(join(folder, "config.capnp"), configOf(options));
  }

  /** Starts on the data that is stored, and on a new port. */
  async start() {
    const { inspect, onLine } = this.#options;
    const args = ["serve", "config.capnp", "--control-fd=3", ...(inspect ? ["--inspector-addr=127.0.0.1:0"] : [])];
    const child = spawn(BINARY, args, { cwd: this.folder, stdio: ["ignore", "pipe", "pipe", "pipe"] });
    const closed = once(child, "close");
    this.#child = child;
    running.add(child);
    closed.then(() => running.delete(child));
    for (const stream of [child.stdout, child.stderr]) {
      createInterface(stream).on("line", (line) => {
        if (this.output.push(line) > LOG_LINES_KEPT) this.output.shift();
        onLine?.(line);
      });
    }
    for await (const line of createInterface(child.stdio[3])) {
      const { event, port } = JSON.parse(line);
      this[event === "listen" ? "port" : "inspectorPort"] = port;
      if (this.port && (this.inspectorPort || !inspect)) return this;
    }
    await closed;
    throw new Error(`workerd did not start:\n${this.output.join("\n")}`);
  }

  /** Without warning, as in a crash. */
  async kill() {
    this.port = this.inspectorPort = undefined;
    if (running.has(this.#child) && this.#child.kill("SIGKILL")) await once(this.#child, "exit");
  }

  /** The whole process's CPU time so far, in steps of 10 ms. NaN except on Linux. */
  cpuMs() {
    const fields = this.#proc("stat").split(") ")[1]?.split(" ") ?? [];
    return (Number(fields[11]) + Number(fields[12])) * 10;
  }

  /** The most memory that the process has held so far. NaN except on Linux. */
  peakMegabytes() {
    return (Number(/VmHWM:\s*(\d+)/.exec(this.#proc("status"))?.[1]) * 1024) / 1e6;
  }

  #proc(name) {
    return process.platform === "linux" ? readFileSync(`/proc/${this.#child.pid}/${name}`, "utf8") : "";
  }
}
