// A test's hold on a real provider: every request to it passes through here, to be recorded or tampered with.
import { decodeJwt, importJWK, SignJWT } from "jose";
import { createGate } from "./gate.js";
import { createInterceptors } from "./interceptors.js";

const GRANTS = { authorization_code: "code", refresh_token: "refresh" };
const KEY_TYPES = { RS: "RSA", PS: "RSA", ES: "EC", Ed: "OKP" };

/** The names a call answers to: "*", its path, its endpoint and, at the token endpoint, its grant. */
function namesOf({ url, params }) {
  const { pathname } = new URL(url);
  const endpoint = pathname.includes("/.well-known/") ? "discovery" : pathname.split("/").at(-1);
  return ["*", pathname, endpoint, endpoint === "token" && (GRANTS[params.grant_type] ?? params.grant_type)];
}

/** `host.configure(options)` (re)starts the real provider and returns its private keys; `host.fetch` reaches it. */
export async function connectProvider(host, { id, clientSecretVariable, ...initialOptions }) {
  let options = initialOptions;
  let keys = await host.configure(options);
  const { issuer, clientId, clientSecret } = options;
  const interceptors = createInterceptors();
  const calls = [];
  const issued = [];

  async function forward(request) {
    const response = await host.fetch(request);
    if (response.ok && new URL(request.url).pathname.endsWith("/token")) issued.push(await response.clone().json());
    return response;
  }

  const provider = {
    issuer,
    clientId,
    clientSecret,
    /** This provider as an entry of `providers` in the settings. */
    settings: { id, issuer, clientId, clientSecretVariable },
    /** The real provider's token responses, in order, before any tampering. */
    issued,
    tokens: () => issued.flatMap((set) => [set.access_token, set.refresh_token, set.id_token]).filter(Boolean),
    calls: (name = "*") => calls.filter((call) => namesOf(call).includes(name)),

    async fetch(request) {
      const { method, url } = request;
      const body = method === "POST" ? new TextDecoder().decode(await request.arrayBuffer()) : undefined;
      const params = Object.fromEntries(new URLSearchParams(body ?? new URL(url).search));
      const call = { method, url, headers: Object.fromEntries(request.headers), params };
      calls.push(call);
      const copy = new Request(url, { method, headers: call.headers, body });
      const response = await interceptors.run(call, copy, (current) => forward(current.clone()));
      call.status = response.status;
      return response;
    },

    intercept: (name, handler, limit) => interceptors.add((call) => namesOf(call).includes(name), handler, limit),

    /** Changes a successful JSON answer. `changes` is merged in (undefined removes), or is a function of the JSON. */
    alter(name, changes, limit) {
      const handler = async (_request, next) => {
        const response = await next();
        if (!response.ok) return response;
        const json = await response.json();
        return Response.json(typeof changes === "function" ? await changes(json) : { ...json, ...changes });
      };
      return provider.intercept(name, handler, limit);
    },

    alterIdToken(name, claims, signing) {
      return provider.alter(name, async (json) => ({
        ...json,
        id_token: await provider.sign({ ...decodeJwt(json.id_token), ...claims }, signing),
      }));
    },

    /** Lets the provider act on the next such call, and holds its answer at the gate that is returned. */
    hold(name, { times = 1 } = {}) {
      const gate = createGate();
      provider.intercept(name, (_request, next) => next().finally(gate.pass), { times });
      return gate;
    },

    /** Connections fail until the returned function is called. */
    down: () => provider.intercept("*", () => Promise.reject(new TypeError("Network connection lost."))),

    /** Changes options. Logins and tokens survive. */
    async configure(changes) {
      options = { ...options, ...changes };
      keys = await host.configure(options);
    },

    rotateKeys: () => provider.configure({ keySet: `${options.keySet}+` }),

    /** Signs with the provider's key. `iss`, `aud`, `iat` and `exp` are filled in; undefined removes one. */
    async sign(claims, { alg = "RS256", key, ...header } = {}) {
      const jwk = keys.find(({ kty }) => kty === KEY_TYPES[alg.slice(0, 2)]);
      const iat = Math.floor(Date.now() / 1000);
      return new SignJWT(JSON.parse(JSON.stringify({ iss: issuer, aud: clientId, iat, exp: iat + 300, ...claims })))
        .setProtectedHeader({ alg, kid: jwk?.kid, ...header })
        .sign(key ?? (await importJWK(jwk, alg)));
    },
  };
  return provider;
}
