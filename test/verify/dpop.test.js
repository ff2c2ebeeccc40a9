import { base64url, calculateJwkThumbprint, exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { afterEach, expect, test } from "vitest";
import { createVerifier } from "../../src/verify/index.ts";
import { clock } from "../support/workerd/clock.js";

const ISSUER = "https://login.example";
const URL_CALLED = "https://api.example/things";
const now = () => Math.floor(Date.now() / 1000);
const hashOf = async (text) =>
  base64url.encode(new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text))));

afterEach(clock.reset);

async function newKey(alg = "ES256") {
  const { privateKey, publicKey } = await generateKeyPair(alg, { extractable: true });
  return { alg, privateKey, jwk: await exportJWK(publicKey) };
}

async function start(dpop, holderAlgorithm) {
  const [issuerKey, holder] = [await newKey(), await newKey(holderAlgorithm)];
  const keys = async () => Response.json({ keys: [issuerKey.jwk] });
  const verify = createVerifier({ issuer: ISSUER, audience: "api", jwksUri: `${ISSUER}/jwks`, fetch: keys, dpop });
  const issue = (claims) =>
    new SignJWT({ iss: ISSUER, aud: "api", sub: "alice", exp: now() + 3600, ...claims })
      .setProtectedHeader({ alg: "ES256", typ: "at+jwt" })
      .sign(issuerKey.privateKey);
  const token = await issue({ cnf: { jkt: await calculateJwkThumbprint(holder.jwk) } });

  const claimsOf = async (changes) => ({
    htm: "GET",
    htu: URL_CALLED,
    iat: now(),
    jti: crypto.randomUUID(),
    ath: await hashOf(token),
    ...changes,
  });
  const prove = async (claims, { key = holder, ...header } = {}) =>
    new SignJWT(await claimsOf(claims))
      .setProtectedHeader({ alg: key.alg, typ: "dpop+jwt", jwk: key.jwk, ...header })
      .sign(key.privateKey);

  /** Gives "ok", or the status and the challenge's scheme and error. */
  async function call(proof, { url = URL_CALLED, authorization = `DPoP ${token}`, requirements } = {}) {
    const headers = { authorization, ...(proof && { dpop: proof }) };
    const { ok, response } = await verify(new Request(url, { headers }), requirements);
    call.response = response;
    const [, scheme, error] = /^(\w+) error="(\w+)"/.exec(response?.headers.get("www-authenticate")) ?? [];
    return ok ? "ok" : `${response.status} ${scheme} ${error}`;
  }
  return { token, holder, issue, claimsOf, prove, call };
}

const BAD_PROOF = "401 DPoP invalid_dpop_proof";

test.each(["ES256", "PS256", "Ed25519"])("a proof signed with %s is accepted once", async (alg) => {
  const { prove, call } = await start({}, alg);
  const proof = await prove();
  expect([await call(proof), await call(proof), await call(await prove())]).toEqual(["ok", BAD_PROOF, "ok"]);
});

test("one proof sent many times at once is accepted once", async () => {
  const { prove, call } = await start();
  const proof = await prove();
  const outcomes = await Promise.all(Array.from({ length: 10 }, () => call(proof)));
  expect(outcomes.filter((outcome) => outcome === "ok")).toHaveLength(1);
});

test("a proof is remembered for as long as it could be accepted", async () => {
  const { prove, call } = await start();
  const proof = await prove({ iat: now() + 25 });
  expect(await call(proof)).toBe("ok");
  for (let seconds = 0; seconds < 150; seconds += 5) {
    clock.advance(5);
    expect(await call(proof)).toBe(BAD_PROOF);
  }
});

test("the query, the case of the host and a default port do not count", async () => {
  const { prove, call } = await start();
  expect(await call(await prove({ htu: "https://API.example:443/things" }), { url: `${URL_CALLED}?a=1` })).toBe("ok");
});

test.each([
  ["is missing", () => undefined],
  ["is no JWT", () => "text"],
  ["comes twice", async ({ prove }) => `${await prove()}, ${await prove()}`],
  ["is for another method", ({ prove }) => prove({ htm: "POST" })],
  ["is for another path", ({ prove }) => prove({ htu: `${URL_CALLED}/1` })],
  ["is for another host", ({ prove }) => prove({ htu: "https://other.example/things" })],
  ["is for plain HTTP", ({ prove }) => prove({ htu: "http://api.example/things" })],
  ["has a list for a URL", ({ prove }) => prove({ htu: [URL_CALLED] })],
  ["is for another token", async ({ prove }) => prove({ ath: await hashOf("another") })],
  ...["htm", "htu", "ath", "iat", "jti"].map((claim) => [
    `has no ${claim}`,
    ({ prove }) => prove({ [claim]: undefined }),
  ]),
  ["is old", ({ prove }) => prove({ iat: now() - 120 })],
  ["is from the future", ({ prove }) => prove({ iat: now() + 120 })],
  ["has another type", ({ prove }) => prove({}, { typ: "JWT" })],
  ["has no key", ({ prove }) => prove({}, { jwk: undefined })],
  ["shows its private key", async ({ prove, holder }) => prove({}, { jwk: await exportJWK(holder.privateKey) })],
  ["is made with another key", async ({ prove }) => prove({}, { key: await newKey() })],
  [
    "shows the right key but is signed with another",
    async ({ prove, holder }) => prove({}, { key: await newKey(), jwk: holder.jwk }),
  ],
  ["is unsigned", async ({ claimsOf }) => new UnsecuredJWT(await claimsOf()).encode()],
  [
    "is signed with a shared secret",
    ({ prove, holder }) => prove({}, { key: { alg: "HS256", privateKey: new Uint8Array(32), jwk: holder.jwk } }),
  ],
])("a proof that %s is refused", async (_name, proofFor) => {
  const scene = await start();
  expect(await scene.call(await proofFor(scene))).toBe(BAD_PROOF);
});

test("a bound token is refused as a bearer token, and an unbound one with a proof", async () => {
  const { token, issue, prove, call } = await start();
  expect(await call(await prove(), { authorization: `Bearer ${token}` })).toBe("401 Bearer invalid_token");
  const unbound = await issue();
  const proof = await prove({ ath: await hashOf(unbound) });
  expect(await call(proof, { authorization: `DPoP ${unbound}` })).toBe("401 DPoP invalid_token");
});

test.each([
  [false, "ok"],
  [true, "401 DPoP invalid_token"],
])("with required = %s, a plain bearer token gets %s", async (required, outcome) => {
  const { issue, call } = await start({ required });
  expect(await call(undefined, { authorization: `Bearer ${await issue()}` })).toBe(outcome);
});

test("requirements apply as they do to bearer tokens", async () => {
  const { prove, call } = await start();
  expect(await call(await prove(), { requirements: { scopes: ["write"] } })).toBe("403 DPoP insufficient_scope");
});

test("with nonces, a proof needs a current one, and the refusal gives the newest", async () => {
  const { prove, call } = await start({ nonces: async () => ["new", "previous"] });
  for (const nonce of [undefined, "stale"]) {
    expect(await call(await prove({ nonce }))).toBe("401 DPoP use_dpop_nonce");
    expect(call.response.headers.get("dpop-nonce")).toBe("new");
  }
  for (const nonce of ["new", "previous"]) expect(await call(await prove({ nonce }))).toBe("ok");
});

test("behind a proxy, origin says what the proof must name", async () => {
  const { prove, call } = await start({ origin: "https://api.example" });
  const url = "http://internal.example:8080/things";
  expect([await call(await prove(), { url }), await call(await prove({ htu: url }), { url })]).toEqual([
    "ok",
    BAD_PROOF,
  ]);
});

test("an origin that is no URL is refused when the verifier is made", async () => {
  await expect(start({ origin: "api.example" })).rejects.toThrow(TypeError);
});

test("isReplay replaces the built-in memory, and its failure is 503", async () => {
  const answers = [() => false, () => true, () => Promise.reject(new Error("The store is down."))];
  const { prove, call } = await start({ isReplay: () => answers.shift()() });
  expect([await call(await prove()), await call(await prove())]).toEqual(["ok", BAD_PROOF]);
  expect(await call(await prove())).toMatch(/^503/);
});
