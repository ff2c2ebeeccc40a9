// A real OpenID provider (oidc-provider) for the demo and the tests. It is for loopback only: its passwords are public.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import Provider from "oidc-provider";
import { ACR, grantEverything, loginPolicy, loginRoute } from "./login.js";
import { logoutPage, messagePage } from "./pages.js";
import { createStore } from "./store.js";

const DAY = 86_400;
const API_SCOPES = "read write admin";
const KNOWN_ACCOUNTS = { alice: { name: "Alice Example", groups: ["staff"] }, bob: { name: "Bob Example" } };

export function generateKeys() {
  return [["rsa", { modulusLength: 2048 }], ["ec", { namedCurve: "P-256" }], ["ed25519"]].map((type) => ({
    ...generateKeyPairSync(...type).privateKey.export({ format: "jwk" }),
    kid: randomUUID(),
    use: "sig",
  }));
}

/**
 * With an `audience`, access tokens are JWTs for it. Without one they are opaque and good for UserInfo.
 * `client` and `configuration` are merged over the client's metadata and oidc-provider's configuration.
 */
export function createProvider({
  issuer,
  appUrl,
  callbackPath = "/auth/callback",
  clientId,
  clientSecret,
  audience,
  accessTokenSeconds = 300,
  refreshTokenSeconds = 90 * DAY,
  refreshTokens = true,
  rotateRefreshTokens = true,
  accounts = {},
  client = {},
  otherClients = [],
  configuration = {},
  keys = generateKeys(),
  store = createStore(),
}) {
  const claimsOf = (sub) => ({
    sub,
    name: sub,
    email: `${sub}@example.com`,
    email_verified: true,
    groups: [],
    ...KNOWN_ACCOUNTS[sub],
    ...accounts[sub],
  });
  const app = {
    client_id: clientId,
    client_secret: clientSecret,
    grant_types: ["authorization_code", "refresh_token", "client_credentials"],
    redirect_uris: [appUrl + callbackPath],
    post_logout_redirect_uris: [`${appUrl}/auth/signed-out`],
    backchannel_logout_uri: `${appUrl}/auth/backchannel-logout`,
    backchannel_logout_session_required: true,
    ...client,
  };
  const defaults = {
    adapter: store,
    jwks: { keys },
    cookies: { keys: [clientSecret] },
    clients: [app, ...otherClients],
    routes: {
      authorization: "/authorize",
      userinfo: "/userinfo",
      revocation: "/revoke",
      end_session: "/logout",
      pushed_authorization_request: "/par",
    },
    acrValues: Object.values(ACR),
    claims: {
      openid: ["sub", "acr", "auth_time"],
      profile: ["name", "groups", ...Object.values(accounts).flatMap(Object.keys)],
      email: ["email", "email_verified"],
    },
    ttl: {
      AccessToken: accessTokenSeconds,
      ClientCredentials: accessTokenSeconds,
      RefreshToken: refreshTokenSeconds,
      IdToken: 3600,
      Interaction: 3600,
      Session: 90 * DAY,
      Grant: 90 * DAY,
    },
    pkce: { required: () => true },
    issueRefreshToken: () => refreshTokens,
    rotateRefreshToken: rotateRefreshTokens,
    findAccount: (_ctx, sub) => (accounts[sub] === null ? undefined : { accountId: sub, claims: () => claimsOf(sub) }),
    extraTokenClaims({ oidc }, { accountId }) {
      const login = oidc.entities.AuthorizationCode ?? oidc.entities.RefreshToken;
      return login && { acr: login.acr, auth_time: login.authTime, groups: claimsOf(accountId).groups };
    },
    loadExistingGrant: grantEverything,
    interactions: { policy: loginPolicy(), url: (_ctx, { uid }) => `${issuer.replace(/\/$/, "")}/interaction/${uid}` },
    clientBasedCORS: () => false,
    renderError: show(({ error, error_description }) => messagePage(error, error_description)),
    // oidc-provider's dispatcher refuses loopback, which is where the app's back channel is.
    fetch: (url, { dispatcher, ...init }) =>
      fetch(url, url === app.backchannel_logout_uri ? init : { ...init, dispatcher }),
    features: features(audience),
  };
  const provider = new Provider(issuer, merge(defaults, configuration));
  provider.use(loginRoute(provider));
  return provider;
}

function features(audience) {
  return {
    devInteractions: { enabled: false },
    backchannelLogout: { enabled: true },
    clientCredentials: { enabled: true },
    revocation: { enabled: true, allowedPolicy: (_ctx, client, token) => token.clientId === client.clientId },
    // oidc-provider's UserInfo refuses tokens that are meant for an API.
    userinfo: { enabled: !audience },
    resourceIndicators: {
      defaultResource: (_ctx, _client, granted) => granted?.[0] ?? audience,
      useGrantedResource: () => Boolean(audience),
      getResourceServerInfo: (_ctx, resource) => ({ audience: resource, scope: API_SCOPES, accessTokenFormat: "jwt" }),
    },
    rpInitiatedLogout: {
      logoutSource: show(logoutPage),
      postLogoutSuccessSource: show(() => messagePage("Signed out", "You can close this page.")),
    },
  };
}

function show(page) {
  return (ctx, details) => {
    ctx.type = "html";
    ctx.body = page(details);
  };
}

function merge(base, changes) {
  if (base?.constructor !== Object || changes?.constructor !== Object) return changes;
  return {
    ...base,
    ...Object.fromEntries(Object.entries(changes).map(([key, value]) => [key, merge(base[key], value)])),
  };
}
