// `npm start`: a provider, an API, and the Worker between them and the browser.
// `npm start -- <name>` runs another folder of examples/ in the demo's place.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { createApi } from "./api.js";
import { APPS } from "./apps.js";
import { createLedger } from "./ledger.js";
import { createProvider } from "./provider/index.js";
import { LOGIN } from "./provider/login.js";
import { fetchListener, listen } from "./serve.js";
import { startWrangler } from "./wrangler.js";

const START_TIMEOUT_MS = 120_000;

function fail(message) {
  console.error(message);
  process.exit(1);
}

function wholeNumber(variable, fallback) {
  const value = Number(process.env[variable] || fallback);
  if (!Number.isInteger(value) || value < 1 || value > 65_535) fail(`${variable} must be a number from 1 to 65535.`);
  return value;
}

async function claimPort(variable, fallback) {
  const port = wholeNumber(variable, fallback);
  try {
    return { port, ...(await listen(undefined, port)) };
  } catch (error) {
    const cause = error.code === "EADDRINUSE" ? "is already in use" : `cannot be used (${error.code})`;
    fail(`Port ${port} ${cause}. Free it, or set ${variable} to another port.`);
  }
}

/** Resolves to what is wrong, or to nothing once the Worker reports that it can serve. */
async function awaitHealth(appUrl) {
  const signal = AbortSignal.timeout(START_TIMEOUT_MS);
  while (!signal.aborted) {
    const response = await fetch(`${appUrl}/auth/health`, { signal }).catch(() => sleep(200));
    if (response) return response.ok ? undefined : `The Worker is not healthy: ${await response.text()}`;
  }
  return "The Worker did not start in time.";
}

// The Worker accepts secrets with this prefix on loopback only.
const newSecret = () => `demo-${randomBytes(32).toString("base64url")}`;

const appName = process.argv[2] ?? "demo";
if (!Object.hasOwn(APPS, appName))
  fail(`There is no example "${appName}". Choose from ${Object.keys(APPS).join(", ")}.`);

const accessTokenSeconds = wholeNumber("DEMO_TOKEN_SECONDS", 20);
const appPort = await claimPort("DEMO_APP_PORT", 8787);
const providerPort = await claimPort("DEMO_PROVIDER_PORT", 8788);
const apiPort = await claimPort("DEMO_API_PORT", 8789);

// To a browser, localhost and 127.0.0.1 are different sites, as an app and its provider usually are.
const appUrl = `http://localhost:${appPort.port}`;
const issuer = providerPort.url;
const audience = apiPort.url;
const client = { clientId: "demo-app", clientSecret: newSecret() };

const provider = createProvider({ issuer, appUrl, audience, accessTokenSeconds, ...client });
const ledger = createLedger(provider);
providerPort.server.on("request", provider.callback());
apiPort.server.on("request", fetchListener(createApi({ issuer, audience, ledger }).fetch));

const interrupted = new Promise((resolve) => {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => resolve());
});
await appPort.close();
const worker = await startWrangler(appName, appPort.port, {
  APP_URL: appUrl,
  OIDC_ISSUER: issuer,
  OIDC_CLIENT_ID: client.clientId,
  OIDC_CLIENT_SECRET: client.clientSecret,
  SESSION_SECRET: newSecret(),
  API_URL: apiPort.url,
  // This provider puts the profile in the ID token. Requests wait for a refresh so that the page can show them doing so.
  BFF: JSON.stringify({ providers: [{ userInfo: false, waitForRefresh: true }] }),
});

async function announce() {
  const problem = await awaitHealth(appUrl);
  if (problem) return problem;
  console.log(`
  ${APPS[appName].title} is running.

    Open      ${appUrl}
    Sign in   ${LOGIN.username} / ${LOGIN.password}

  The provider is at ${issuer} and the API at ${apiPort.url}.
  Press Ctrl-C to stop.
`);
  return interrupted;
}

const problem = await Promise.race([interrupted, announce(), worker.exited.then(() => "wrangler stopped; see above.")]);
await worker.stop();
if (problem) fail(problem);
process.exit(0);
