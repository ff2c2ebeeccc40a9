// The project's own wrangler reads its files, so that we see exactly what the Worker would be given.
import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join } from "node:path";
import type { JsonObject } from "../base/json.ts";
import { Refusal } from "./terminal.ts";

/** The first with `code_update_strategy` and with retries of calls to objects. */
export const OLDEST_WRANGLER = "4.158.0";
const OLDEST_NODE_FOR_WRANGLER = "22.19.0";
const CONFIG_NAMES = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];

/** The part of a wrangler file that we look at, with one environment resolved. */
export interface Config extends JsonObject {
  configPath: string;
  main?: string;
  compatibility_date?: string;
  definedEnvironments?: string[];
  pages_build_output_dir?: string;
  vars: JsonObject;
  secrets?: { required?: string[] };
  assets?: { directory?: string; binding?: string; not_found_handling?: string; run_worker_first?: boolean | string[] };
  durable_objects: {
    bindings: { name: string; class_name: string; script_name?: string }[];
    code_update_strategy?: { mode: string };
  };
  migrations: { tag: string }[];
  exports?: Record<string, { type?: string; cache?: { enabled?: boolean } }>;
  ratelimits?: { name: string; namespace_id: string }[];
  cache?: { enabled?: boolean };
  observability?: Switch & { redact_query_string?: boolean; logs?: Switch; traces?: Switch };
  route?: unknown;
  routes?: unknown[];
  dev: { port?: number; host?: string; local_protocol?: string };
}

interface Switch {
  enabled?: boolean;
}

export interface Wrangler {
  version: string;
  unstable_readConfig(args: { config: string; env?: string }, options: { hideWarnings: true }): Config;
  unstable_getVarsForDev(
    configPath: string,
    envFiles: undefined,
    vars: JsonObject,
    env: string | undefined,
    silent: true,
    secrets?: Config["secrets"],
  ): Record<string, { value: unknown }>;
  unstable_getDurableObjectClassNameToUseSQLiteMap(migrations: unknown, exports: unknown): Map<string, boolean>;
  experimental_readRawConfig(args: { config: string }): { rawConfig: JsonObject };
  experimental_patchConfig(configPath: string, patch: JsonObject): string;
}

export function isOlder(version: string, than: string): boolean {
  return version.localeCompare(than, "en", { numeric: true }) < 0;
}

const isNodeTooOld = isOlder(process.versions.node, OLDEST_NODE_FOR_WRANGLER);

/** The `node` package gives the commands of one project a newer Node than the machine's. */
export const INSTALL_WRANGLER = `npm install --save-dev wrangler@^${OLDEST_WRANGLER}${isNodeTooOld ? " node@24" : ""}`;

/** Where this Node is too old to load wrangler, the one from the project's `node` package, if that is newer. */
export function newerNodeOfProject(folder: string): string | undefined {
  const found = isNodeTooOld ? findPackage("node", folder) : undefined;
  if (!found || isOlder(found.version, OLDEST_NODE_FOR_WRANGLER)) return undefined;
  const node = join(found.folder, "bin", process.platform === "win32" ? "node.exe" : "node");
  return existsSync(node) && node !== process.execPath ? node : undefined;
}

export function hasCurrentWrangler(folder: string): boolean {
  return !isOlder(findPackage("wrangler", folder)?.version ?? "0", OLDEST_WRANGLER);
}

function findPackage(name: string, folder: string): { folder: string; version: string } | undefined {
  for (const from of [join(folder, "package.json"), import.meta.url]) {
    try {
      const manifest = createRequire(from).resolve(`${name}/package.json`);
      return { folder: dirname(manifest), version: JSON.parse(readFileSync(manifest, "utf8")).version };
    } catch {}
  }
  return undefined;
}

export function loadWrangler(folder: string): Wrangler {
  const found = findPackage("wrangler", folder);
  const fix = `Run: ${INSTALL_WRANGLER}`;
  if (!found) throw new Refusal("wrangler is needed to read this project's settings, and is not installed.", fix);
  const { version } = found;
  let wrangler: Partial<Wrangler>;
  try {
    wrangler = createRequire(import.meta.url)(found.folder);
  } catch {
    throw new Refusal(`wrangler ${version} does not load on Node ${process.versions.node}.`, fix);
  }
  if (!wrangler.unstable_readConfig || !wrangler.unstable_getVarsForDev) {
    throw new Refusal(`wrangler ${version} cannot be asked for this project's settings.`, fix);
  }
  return { ...wrangler, version } as Wrangler;
}

export function configIn(folder: string): string | undefined {
  return CONFIG_NAMES.map((name) => join(folder, name)).find(existsSync);
}

export function readConfig(wrangler: Wrangler, path: string, env?: string): Config {
  // Showing the warnings would also make wrangler ask the registry for its newest version.
  return explained(basename(path), () => wrangler.unstable_readConfig({ config: path, env }, { hideWarnings: true }));
}

/** What `wrangler dev` gives the Worker. */
export function readLocalVariables(wrangler: Wrangler, config: Config, env?: string): JsonObject {
  const bindings = explained("the local variables", () =>
    wrangler.unstable_getVarsForDev(config.configPath, undefined, config.vars, env, true, config.secrets),
  );
  return Object.fromEntries(Object.entries(bindings).map(([name, { value }]) => [name, value]));
}

/** wrangler's errors can quote the file, secrets and all. Only the cause and the line's number are passed on. */
function explained<Result>(what: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    const { message, location } = error as Error & { location?: { line: number; lineText?: string } };
    const cause = message
      .replace(/,? (but got|got|instead got) .*/g, "")
      .replace(/^Processing .*\s*- /, "")
      .replace(/\s+/g, " ");
    const fix = fixFor(cause, location?.lineText);
    throw new Refusal(`wrangler cannot read ${what}${location ? `, line ${location.line}` : ""}: ${cause}`, fix);
  }
}

/** These are the faults that one cannot see in an editor. */
function fixFor(cause: string, line = ""): string {
  if (/byte order|UTF-8/.test(cause) || /[\0\uFFFD]/.test(line)) return "Save the file as UTF-8.";
  if (/\r./.test(line)) return "Save the file with LF or CRLF line endings.";
  if (/[\u00A0\u200B‘’“”]/.test(line)) return "That line has a curly quote or an unusual space: type it again.";
  return "Correct that, and run this again.";
}
