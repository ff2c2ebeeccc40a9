// The two kinds of folder: one without a wrangler file gets this repository's, and one with its own gets additions.
import { readFileSync } from "node:fs";
import { basename, dirname, extname, join, relative } from "node:path";
import type { JsonObject } from "../../base/json.ts";
import { Refusal } from "../terminal.ts";
import { assignmentsIn, isBlank, variableFilesIn } from "../variables-file.ts";
import { type Config, configIn, loadWrangler, readConfig, readLocalVariables, type Wrangler } from "../wrangler.ts";
import { additionsFor, asToml, withAdditions, withTomlVars } from "./config-edits.ts";
import type { Draft } from "./draft.ts";

export interface Project {
  /** The vars of the wrangler file. */
  vars: JsonObject;
  /** What `wrangler dev` gives the Worker from the project's files. */
  localVariables: JsonObject;
  localUrl: string;
  readsDotEnv: boolean;
  /** Drafts the wrangler file with these vars, and the code. Gives the steps that are left to the user. */
  complete(vars: Record<string, string>): string[];
}

const DEFAULT_PORT = 8787;
const BFF_MODULE = `import { createBff } from "edge-bff";

export const bff = createBff();
`;

export function openProject(draft: Draft, port?: number): Project {
  const path = configIn(draft.folder);
  return path ? existingProject(draft, path, port) : newProject(draft, port ?? DEFAULT_PORT);
}

/** These files are in the package, at the same place as in the repository. */
function template(name: string): string {
  return readFileSync(new URL(`../../../${name}`, import.meta.url), "utf8");
}

function addEntry(draft: Draft): string {
  let name = "src/worker.ts";
  for (let count = 2; draft.exists(name); count++) name = `src/worker-${count}.ts`;
  draft.write(
    name,
    template("src/worker.ts").replace('"./index.ts"', '"edge-bff"').replace("wrangler.toml", "wrangler"),
  );
  return name;
}

/** This needs no wrangler, which may not be installed yet. */
function newProject(draft: Draft, port: number): Project {
  const filled = assignmentsIn(draft.read(".dev.vars")).filter((assignment) => !isBlank(assignment));
  const words = basename(draft.folder)
    .toLowerCase()
    .match(/[a-z\d]+/g);
  const name = words?.join("-").slice(0, 54).replace(/-$/, "") ?? "edge-bff";
  return {
    vars: {},
    localVariables: Object.fromEntries(filled.map(({ name, text }) => [name, text.replace(/^(["'`])(.*)\1.*/, "$2")])),
    localUrl: `http://localhost:${port}`,
    readsDotEnv: false,
    complete(vars) {
      const toml = template("wrangler.toml")
        .replace(/^# For `npx wrangler dev`.*/m, "# `npx wrangler dev` takes its secrets from .dev.vars.")
        .replace(/^name = .*/m, `name = "${name}"`)
        .replace(/^main = .*/m, `main = "${addEntry(draft)}"`)
        .replace(/^(APP_URL|API_URL|OIDC_\w+) = "[^"]*"/gm, '$1 = ""')
        .replaceAll(String(DEFAULT_PORT), String(port));
      draft.write("wrangler.toml", withTomlVars(toml, vars));
      if (!draft.exists("public")) draft.write("public/index.html", template("public/index.html"));
      return [];
    },
  };
}

function existingProject(draft: Draft, path: string, port: number | undefined): Project {
  const file = basename(path);
  const wrangler = loadWrangler(draft.folder);
  const config = readConfig(wrangler, path);
  if (config.pages_build_output_dir) {
    const fix = "Run init in a new folder, and connect the two as docs/deployment.md shows. Nothing was written.";
    throw new Refusal(
      "This is a Pages project. Pages cannot define Durable Objects, so the BFF is a Worker of its own.",
      fix,
    );
  }
  const { host, port: ownPort, local_protocol: protocol = "http" } = config.dev;
  if (port && ownPort && port !== ownPort) {
    throw new Refusal(
      `${file} already sets the port, to ${ownPort}.`,
      "Change it under dev there, and leave --port out.",
    );
  }
  const localHost = host?.startsWith("localhost") ? host : `localhost:${ownPort ?? port ?? DEFAULT_PORT}`;
  const localVariables = savedVariables(wrangler, config, draft.folder);
  return {
    vars: config.vars,
    localVariables,
    localUrl: `${protocol}://${localHost}`,
    readsDotEnv: variableFilesIn(draft.folder).some((found) => basename(found).startsWith(".env")),
    complete(vars) {
      const additions = additionsFor(wrangler, config, {
        vars,
        port,
        localHost,
        main: config.main ? undefined : addEntry(draft),
      });
      const content = withAdditions(wrangler, path, draft.read(file), additions);
      if (content !== undefined) draft.write(file, content);
      const text = file.endsWith(".toml") ? asToml(additions) : JSON.stringify(additions, null, 2);
      const byHand =
        content === undefined ? [`${file} could not be changed safely. Merge this into it:\n\n${text}`] : [];
      return [...byHand, ...connectEntry(draft, config, localVariables)];
    },
  };
}

/** With `secrets.required`, wrangler also reads this shell's environment, which the next shell will not have. */
function savedVariables(wrangler: Wrangler, config: Config, folder: string): JsonObject {
  const inFiles = variableFilesIn(folder).flatMap((file) => assignmentsIn(readFileSync(file, "utf8")));
  const local = Object.entries(readLocalVariables(wrangler, config));
  const saved = local.filter(([name]) => inFiles.some((assignment) => assignment.name === name));
  return { ...config.vars, ...Object.fromEntries(saved) };
}

/** The user's own code is never edited. */
function connectEntry(draft: Draft, { main }: Config, variables: JsonObject): string[] {
  const entry = main && relative(draft.folder, main);
  if (!entry || /createBff|SessionIndex/.test(draft.read(entry))) return [];
  const extension = extname(entry).includes("ts") ? ".ts" : ".js";
  const module = join(dirname(entry), `bff${extension}`);
  if (!draft.exists(module)) draft.write(module, BFF_MODULE);
  const apiUrl = variables.API_URL ? "the API_URL that this Worker already had" : "API_URL";
  return [
    `Add the BFF to ${entry}:

import { bff } from "./bff.js";
export const { Session, SessionIndex } = bff;

// In a Hono app (version 5, for the types), before your own routes:
app.use(bff.middleware);
// Or at the top of a fetch handler:
if (/^\\/(auth|api)(\\/|$)/.test(new URL(request.url).pathname)) return bff.fetch(request, env, ctx);

All of /api then goes to ${apiUrl}, with the user's token, ahead of your own handlers.
To keep /api for yourself, see docs/library.md in the package.`,
  ];
}
