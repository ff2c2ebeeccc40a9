// Everything is asked and worked out first and written last, so a refusal leaves the folder as it was.
import { randomText } from "../../base/bytes.ts";
import type { JsonObject } from "../../base/json.ts";
import { isLoopback } from "../../base/urls.ts";
import { Refusal, type Terminal } from "../terminal.ts";
import { Draft } from "./draft.ts";
import { instructions } from "./instructions.ts";
import { addIgnoreLines, addLocalVariables } from "./local-files.ts";
import { openProject } from "./project.ts";
import { type Answers, askFor, QUESTIONS } from "./questions.ts";

export const INIT_FLAGS = {
  issuer: { type: "string" },
  "client-id": { type: "string" },
  "api-url": { type: "string" },
  "app-url": { type: "string" },
  port: { type: "string" },
} as const;

export async function init(
  flags: Partial<Record<keyof typeof INIT_FLAGS, string>>,
  terminal: Terminal,
): Promise<number> {
  const draft = new Draft(terminal.cwd);
  const project = openProject(draft, readPort(flags.port));
  const given: Answers = {
    OIDC_ISSUER: flags.issuer,
    OIDC_CLIENT_ID: flags["client-id"],
    OIDC_CLIENT_SECRET: terminal.env.OIDC_CLIENT_SECRET || undefined,
    API_URL: flags["api-url"],
    APP_URL: flags["app-url"],
  };
  // The question about APP_URL is about production; the local one follows from the port.
  const present: JsonObject = { ...project.localVariables, APP_URL: project.vars.APP_URL };
  const answers = await askFor(present, given, terminal);

  const { deployed, local } = divide(answers);
  if (!isOnThisMachine(project.localVariables.APP_URL)) local.APP_URL ??= project.localUrl;
  if (!project.localVariables.SESSION_SECRET) local.SESSION_SECRET = randomText(32);
  const steps = project.complete(deployed);
  const { file, added } = addLocalVariables(draft, local, project.readsDotEnv);
  addIgnoreLines(draft, file);

  const production = { ...project.vars, ...deployed };
  const development = { ...project.localVariables, ...deployed, ...added };
  const kept = QUESTIONS.map(({ name }) => name).filter(
    (name) => given[name] && ![production[name], development[name]].includes(given[name].trim()),
  );
  terminal.print(
    instructions({ folder: terminal.cwd, written: draft.save(), kept, steps, file, production, development }),
  );
  return 0;
}

/** Secrets, and whatever is on this machine, are of no use to a deployed Worker. A client id goes with its issuer. */
function divide(answers: Answers): { deployed: Record<string, string>; local: Record<string, string> } {
  const places = { deployed: {} as Record<string, string>, local: {} as Record<string, string> };
  for (const [name, value] of Object.entries(answers)) {
    const address = name === "OIDC_CLIENT_ID" ? answers.OIDC_ISSUER : value;
    if (value) places[name === "OIDC_CLIENT_SECRET" || isOnThisMachine(address) ? "local" : "deployed"][name] = value;
  }
  return places;
}

function isOnThisMachine(address: unknown): boolean {
  const url = URL.parse(String(address));
  return url !== null && isLoopback(url);
}

function readPort(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^[1-9]\d*$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new Refusal("--port must be a number from 1 to 65535.", "Nothing was written.");
}
