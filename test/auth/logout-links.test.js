import { expect, test } from "vitest";
import { signedIn, statusOf } from "../session/helpers.js";
import { clock } from "../support/workerd/index.js";

const logoutUrlOf = async (browser) =>
  (await (await browser.fetch("/auth/logout", { method: "POST" })).json()).logoutUrl;

test("with Strict cookies, a logout link on another site does not tell a signed-in user that they are signed out", async () => {
  const { browser } = await signedIn({ session: { sameSite: "strict" } });
  const page = await browser.navigate("/auth/logout", { from: "https://portal.example" });
  const text = await page.text();
  expect(await statusOf(browser)).toBe(200);
  expect([page.status, text.includes("You are signed out")]).toEqual([200, false]);
  expect(text).toContain('"/auth/logout"');
});

test("P1: a retired cookie is not led on to the ID token after the owner's logout", async () => {
  const { bff, browser } = await signedIn();
  const copy = browser.clone();
  clock.advance(301);
  await browser.fetch("/api/x");
  await browser.fetch("/api/x");
  clock.advance(31);
  expect(await logoutUrlOf(browser)).toContain("/auth/logout/continue");
  expect(await logoutUrlOf(copy)).toBe(`${bff.url}/auth/signed-out`);
});
