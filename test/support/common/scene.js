// What the workerd and end-to-end set-ups have in common: providers, upstreams, settings, browsers and logs.
import { Browser } from "./browser.js";
import { connectProvider } from "./provider.js";

const LEASE_MS = 20;

function clientAt(id) {
  const suffix = id === "default" ? "" : `_${id.toUpperCase().replaceAll("-", "_")}`;
  return {
    clientId: "test-app",
    clientSecret: `client-secret-for-the-${id}-test-provider`,
    clientSecretVariable: `OIDC_CLIENT_SECRET${suffix}`,
    callbackPath: id === "default" ? "/auth/callback" : `/auth/callback/${id}`,
  };
}

/** `platform` has `appUrl`, `send(request)`, `hostProvider(id, issuer)` and `hostUpstream(name)`. */
export async function createScene(platform, options) {
  const { appUrl } = platform;
  const providers = {};
  for (const [id, own] of Object.entries({ default: options.provider, ...options.providers })) {
    const host = await platform.hostProvider(id, own?.issuer);
    providers[id] = await connectProvider(host, {
      id,
      appUrl,
      keySet: id,
      ...clientAt(id),
      ...own,
      issuer: host.issuer,
    });
    host.serve(providers[id].fetch);
  }
  const upstreams = {};
  for (const name of ["api", ...(options.upstreams ?? [])]) upstreams[name] = await platform.hostUpstream(name);

  const scene = {
    url: appUrl,
    provider: providers.default,
    providers,
    upstream: upstreams.api,
    upstreams,
    sessionSecret: crypto.randomUUID() + crypto.randomUUID(),
    /** Every line the Worker printed. */
    output: [],

    /** The JSON log lines, parsed; all of them, or those of one event. */
    logs(event) {
      const entries = scene.output.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
      return entries.filter((entry) => event === undefined || entry.event === event);
    },

    /** A request with no cookies and no browser headers, as a server or a command-line client sends. */
    fetch: (url, init) => platform.send(new Request(new URL(url, appUrl), { redirect: "manual", ...init })),

    browser: (browserOptions) => new Browser(appUrl, platform.send, browserOptions),

    async signIn(loginOptions, browserOptions) {
      const browser = scene.browser(browserOptions);
      const page = await browser.login(loginOptions);
      if (browser.sessionCookie) return browser;
      throw new Error(`Sign-in ended at ${page.url} with ${page.status}: ${await page.text()}`);
    },
  };
  return scene;
}

/** Options that need a provider's or an upstream's address are given as functions of the scene. */
export const resolveOption = (option, scene) => (typeof option === "function" ? option(scene) : option);

export function variablesFor(scene, options) {
  const settings = resolveOption(options.settings, scene);
  const clientSecrets = Object.values(scene.providers).map((provider) => [
    provider.settings.clientSecretVariable,
    provider.clientSecret,
  ]);
  const variables = {
    APP_URL: scene.url,
    OIDC_ISSUER: scene.provider.issuer,
    OIDC_CLIENT_ID: scene.provider.clientId,
    ...Object.fromEntries(clientSecrets),
    SESSION_SECRET: scene.sessionSecret,
    API_URL: `${scene.upstream.url}/v1`,
    BFF: { ...settings, session: { leaseMs: LEASE_MS, ...settings?.session } },
    ...resolveOption(options.env, scene),
  };
  return Object.fromEntries(Object.entries(variables).filter(([, value]) => value !== undefined));
}
