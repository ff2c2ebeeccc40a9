// What init tells the user to do next.
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { JsonObject } from "../../base/json.ts";
import { Checker } from "../../config/checker.ts";
import { gather } from "../../config/gather.ts";
import { checkProviders } from "../../config/providers.ts";
import { readSettings } from "../../config/read.ts";
import { hasCurrentWrangler, INSTALL_WRANGLER } from "../wrangler.ts";

interface Outcome {
  folder: string;
  written: string[];
  /** Variables that were given, but already had another value. */
  kept: string[];
  steps: string[];
  /** Where the local variables are. */
  file: string;
  production: JsonObject;
  development: JsonObject;
}

export function instructions({ folder, written, kept, steps, file, production, development }: Outcome): string {
  const isClone = existsSync(join(folder, "src/cli/main.ts")) && existsSync(join(folder, "scripts/run.js"));
  const doctor = isClone ? "npm run doctor --" : "npx edge-bff doctor";
  const urls = new Set([development, production].flatMap(urlsToRegister));
  const lackedLocally = missingFrom(development);
  const lackedInProduction = missingFrom(production).filter((name) => !/SECRET|KEY/.test(name));
  const credentials = Object.keys(development).filter(
    (name) => /^OIDC_(CLIENT_SECRET|PRIVATE_KEY)/.test(name) && development[name],
  );

  const all = [
    ...steps,
    `At the provider, make the client a confidential web app with the code flow and refresh tokens, and register:\n\n${[...urls].join("\n\n")}`,
    ...(lackedLocally.length > 0 ? [`Set ${lackedLocally.join(", ")} in ${file}.`] : []),
    [
      `Check it, run it, and open ${development.APP_URL}:\n`,
      ...(hasCurrentWrangler(folder) ? [] : [INSTALL_WRANGLER]),
      doctor.replace(/ --$/, ""),
      "npx wrangler dev",
    ].join("\n"),
    [
      lackedInProduction.length > 0
        ? `To deploy, set ${lackedInProduction.join(", ")} in the vars of the wrangler file, register the same URLs on that APP_URL, and run:\n`
        : "To deploy:\n",
      `${doctor} --production`,
      "npx wrangler deploy",
      `node -p "crypto.randomBytes(32).toString('base64url')" | npx wrangler secret put SESSION_SECRET`,
      ...(credentials.length > 0 ? credentials : ["OIDC_CLIENT_SECRET"]).map(
        (name) => `npx wrangler secret put ${name}`,
      ),
      "\nSet SESSION_SECRET that way only once: replacing it signs everybody out.",
    ].join("\n"),
  ];
  const changes = [...written, ...kept.map((name) => `Kept ${name}, which already had another value`)];
  const numbered = all.map((step, index) => `${index + 1}. ${step.replace(/\n(?=.)/g, "\n   ")}`);
  return [changes.join("\n") || "Everything was set already; no file was changed.", ...numbered].join("\n\n");
}

function missingFrom(variables: JsonObject): string[] {
  return (readSettings(variables).problems ?? []).flatMap((problem) => /^(\w+) is missing/.exec(problem)?.[1] ?? []);
}

/** From the Worker's own reading, as providers' ids and signedOutUrl change them. */
function urlsToRegister(variables: JsonObject): string[] {
  const origin = URL.parse(String(variables.APP_URL))?.origin;
  if (!origin || origin === "null") return [];
  const checker = new Checker(variables);
  const { providers = [], signedOutUrl } = gather(variables, {}, checker);
  const lines = [
    ...checkProviders(providers, origin, checker).map(({ redirectUri }) => `Redirect URI              ${redirectUri}`),
    `Post-logout redirect URI  ${URL.parse(signedOutUrl, origin)}`,
    `Back-channel logout URI   ${origin}/auth/backchannel-logout`,
  ];
  return [lines.join("\n")];
}
