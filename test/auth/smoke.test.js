import { expect, test } from "vitest";
import { clock, startBff } from "../support/workerd/index.js";

test("a user signs in, calls the API across a refresh, and signs out", async () => {
  const bff = await startBff({ provider: { accessTokenSeconds: 300 } });
  const browser = await bff.signIn();
  const me = await (await browser.fetch("/auth/me")).json();
  expect(me.user).toMatchObject({ sub: "alice", email: "alice@example.com" });

  const first = await (await browser.fetch("/api/things?a=1", { method: "POST", json: { b: 2 } })).json();
  expect(first).toMatchObject({ method: "POST", path: "/v1/things?a=1", body: '{"b":2}' });
  expect(first.headers.authorization).toBe(`Bearer ${bff.provider.issued[0].access_token}`);

  clock.advance(301);
  const second = await (await browser.fetch("/api/things")).json();
  expect(bff.provider.calls("refresh")).toHaveLength(1);
  expect(second.headers.authorization).toBe(`Bearer ${bff.provider.issued[1].access_token}`);

  const copy = browser.clone();
  expect((await browser.logout()).url).toContain(`${bff.url}/auth/signed-out`);
  expect((await copy.fetch("/api/things")).status).toBe(401);
});
