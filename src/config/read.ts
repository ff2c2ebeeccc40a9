import { isLoopback } from "../base/urls.ts";
import { Checker } from "./checker.ts";
import { gather } from "./gather.ts";
import { checkProviders } from "./providers.ts";
import { checkGroupsAllowed, checkRoutes } from "./routes.ts";
import type { SettingsInput } from "./schema.ts";
import type { Env, Settings } from "./settings.ts";

export type Reading = { settings: Settings; problems?: undefined } | { settings?: undefined; problems: string[] };

/** The settings, or everything that is wrong with them. */
export function readSettings(env: Env, options: SettingsInput = {}): Reading {
  const checker = new Checker(env);
  const appUrl = checkAppUrl(checker);
  const sessionSecrets = checkSessionSecrets(checker);
  const adminSecret = checker.variable("ADMIN_SECRET");
  if (adminSecret) checker.checkOwnSecret("ADMIN_SECRET", adminSecret);
  if (adminSecret && sessionSecrets.includes(adminSecret))
    checker.report("ADMIN_SECRET", "must differ from SESSION_SECRET");
  for (const name of ["SESSIONS", "SESSION_INDEX"]) {
    checker.checkBinding(name, "idFromString", "add it to durable_objects.bindings in the wrangler file");
  }
  for (const name of ["ADDRESS_RATE_LIMIT", "USER_RATE_LIMIT"].filter((name) => env[name] !== undefined)) {
    checker.checkBinding(name, "limit", "it belongs in ratelimits in the wrangler file, not among the variables");
  }

  const parsed = gather(env, options, checker);
  const { allowedGroups } = parsed;
  const providers = checkProviders(parsed.providers ?? [], appUrl, checker);
  const routes = checkRoutes(parsed.routes ?? [], { appUrl, providers, allowedGroups }, checker);
  const allowedOrigins = parsed.allowedOrigins.map((url, index) =>
    checkOrigin(url, `BFF.allowedOrigins[${index}]`, checker),
  );
  checkGroupsAllowed(parsed.signIn.groups, "BFF.signIn.groups", allowedGroups, checker);
  const signedOutUrl = checkSignedOutUrl(parsed.signedOutUrl, appUrl, checker);

  const { problems, isLocal } = checker;
  if (problems.length > 0) return { problems };
  return {
    settings: {
      ...parsed,
      appUrl,
      isLocal,
      sessionSecrets,
      adminSecret,
      providers,
      routes,
      allowedOrigins,
      signedOutUrl,
    },
  };
}

function checkAppUrl(checker: Checker): string {
  const value = checker.variable("APP_URL");
  if (!value) checker.reportMissing("APP_URL", "set it to the app's public origin, such as https://app.example.com");
  const url = URL.parse(value ?? "");
  checker.isLocal = url !== null && isLoopback(url);
  return checkOrigin(value ?? "", "APP_URL", checker);
}

function checkOrigin(value: string, name: string, checker: Checker): string {
  const url = URL.parse(value);
  if (!url || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/` || value.includes("*")) {
    checker.report(name, "must be an origin such as https://app.example.com, with no path or wildcard");
    return "";
  }
  checker.checkHttps(name, url.origin);
  return url.origin;
}

function checkSignedOutUrl(value: string, appUrl: string, checker: Checker): string {
  const name = "BFF.signedOutUrl";
  const url = URL.parse(value, appUrl);
  checker.checkHttps(name, value);
  if (appUrl && !url) checker.report(name, "must be a path or a URL");
  if (url?.origin === appUrl && /^\/auth\/log(in|out)(\/|$)/.test(url.pathname)) {
    checker.report(name, "must not start a login or a logout, which would undo or repeat the logout");
  }
  return url?.href ?? "";
}

function checkSessionSecrets(checker: Checker): string[] {
  const secrets = (checker.variable("SESSION_SECRET") ?? "").split(",").flatMap((secret) => secret.trim() || []);
  if (secrets.length === 0)
    checker.reportMissing("SESSION_SECRET", "set it as a secret of at least 32 random characters");
  for (const secret of secrets) checker.checkOwnSecret("SESSION_SECRET", secret);
  return secrets;
}
