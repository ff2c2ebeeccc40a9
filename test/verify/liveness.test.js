import { expect, test } from "vitest";
import { createVerifier } from "../../src/verify/index.ts";
import { startBff } from "../support/workerd/index.js";

const API = "https://api.example/";

/** `sentBy` gives the headers that the API gets for a browser; `statusOf` is the API's answer to them. */
async function start(type, options) {
  const isIdentity = type === "identity";
  const bff = await startBff({
    provider: { audience: API },
    settings: { routes: [{ prefix: "/api", token: isIdentity ? { type, audience: API } : type }] },
  });
  const keys = isIdentity
    ? { issuer: bff.url, jwksUri: `${bff.url}/auth/jwks`, fetch: bff.fetch }
    : { issuer: bff.provider.issuer };
  const verify = createVerifier({
    ...keys,
    audience: API,
    sessionStatus: (id) => bff.admin.sessionStatus(id),
    ...options,
  });
  const sentBy = async (browser) => (await (await browser.fetch("/api")).json()).headers;
  const statusOf = async (headers) => (await verify(new Request(API, { headers }))).response?.status ?? 200;
  return { bff, sentBy, statusOf };
}

test.each(["access", "identity"])("P4: an %s token stops working at logout, before it expires", async (type) => {
  const { bff, sentBy, statusOf } = await start(type);
  const browser = await bff.signIn();
  const headers = await sentBy(browser);
  expect(await statusOf(headers)).toBe(200);
  await browser.fetch("/auth/logout", { method: "POST" });
  expect(await statusOf(headers)).toBe(401);
});

test.each(["access", "identity"])("another user's live session does not keep an %s token alive", async (type) => {
  const { bff, sentBy, statusOf } = await start(type);
  const [alice, bob] = [await sentBy(await bff.signIn()), await sentBy(await bff.signIn({ user: "bob" }))];
  await bff.admin.revokeSessions({ sub: "alice" });
  expect(await statusOf({ ...bob, authorization: alice.authorization })).toBe(401);
});

test("a token without a well-formed session id is refused without asking", async () => {
  const asked = [];
  const { bff, sentBy, statusOf } = await start("access", { sessionStatus: async (id) => asked.push(id) });
  const { authorization } = await sentBy(await bff.signIn());
  expect(await statusOf({ authorization })).toBe(401);
  expect(await statusOf({ authorization, "bff-session-id": "../sessions" })).toBe(401);
  expect(asked).toEqual([]);
});

test.each([
  ["throws", () => Promise.reject(new Error("down"))],
  ["gives an error document", async () => ({ code: "invalid_token" })],
  ["gives nothing", async () => undefined],
])("when sessionStatus %s, the answer is 503", async (_name, sessionStatus) => {
  const { bff, sentBy, statusOf } = await start("access", { sessionStatus });
  expect(await statusOf(await sentBy(await bff.signIn()))).toBe(503);
});
