import { expect, test } from "vitest";
import { startBff } from "../support/e2e/index.js";

test("the production bundle serves the app, signs a user in, proxies and signs out", async () => {
  const bff = await startBff();
  const browser = bff.browser();
  const landing = await browser.login({ return_to: "/inbox" });
  expect(landing.url).toBe(`${bff.url}/inbox`);
  expect(await landing.text()).toContain("<html");

  const echoed = await (await browser.fetch("/api/things?a=1", { method: "POST", json: { b: 2 } })).json();
  expect(echoed).toMatchObject({ method: "POST", path: "/v1/things?a=1", body: '{"b":2}' });
  expect(echoed.headers.authorization).toBe(`Bearer ${bff.provider.issued[0].access_token}`);

  const copy = browser.clone();
  expect((await browser.logout()).url).toContain(`${bff.url}/auth/signed-out`);
  expect((await copy.fetch("/api/things")).status).toBe(401);
  await expect.poll(() => bff.logs()).not.toHaveLength(0);
});
