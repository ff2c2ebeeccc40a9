import { expect } from "vitest";
import { browserTest, createGate, signInAtProvider } from "../support/e2e/index.js";
import {
  openTab,
  poll,
  send,
  signIn,
  startSignedIn,
  startWithClient,
  stateOf,
  untilStatus,
  watch,
} from "./client-page.js";

const OUTAGES = {
  502: (route) => route.fulfill({ status: 502, body: "Bad gateway" }),
  503: (route) =>
    route.fulfill({ status: 503, headers: { "BFF-Error": "session_unavailable" }, json: { status: 503 } }),
  504: (route) => route.fulfill({ status: 504, json: null }),
  "no network": (route) => route.abort(),
  "a gateway's 401": (route) => route.fulfill({ status: 401, json: {} }),
  "the SPA's fallback page": (route) => route.fulfill({ contentType: "text/html", body: "<!doctype html>" }),
};

browserTest("login comes back to the same page, and the other tabs learn of it", async () => {
  const { bff, page } = await startWithClient();
  await page.goto(`${bff.url}/orders?page=2#top`);
  await untilStatus(page, "signed-out");
  const tab = await openTab(page, bff.url, "signed-out");

  await page.evaluate(() => auth.login({ loginHint: "alice", maxAgeSeconds: 0, prompt: undefined }));
  await signInAtProvider(page);
  await untilStatus(page, "signed-in");
  expect(page.url()).toBe(`${bff.url}/orders?page=2#top`);
  expect(bff.provider.calls("authorize")[0].params).toMatchObject({ login_hint: "alice" });
  expect((await stateOf(page)).user).toMatchObject({ sub: "alice", groups: ["staff"] });
  await poll(tab, () => seen).toEqual(["signed-out", "signed-in"]);

  expect(await page.evaluate(async () => auth.getState() === (await auth.check()))).toBe(true);
  expect(await page.evaluate(() => seen)).toEqual(["signed-in"]);
  expect(page.problems).toEqual([]);
});

browserTest("logout shows in every tab without a request, and reaches the provider past a route guard", async () => {
  const { bff, page } = await startSignedIn();
  const tabs = [await openTab(page, bff.url, "signed-in"), await openTab(page, bff.url, "signed-in")];
  for (const tab of tabs) await tab.route("**/auth/me", OUTAGES["no network"]);
  await tabs[0].evaluate(() => {
    auth.subscribe(() => JSON.parse("a listener that throws"));
    auth.subscribe(() => seen.push("unsubscribed"))();
    auth.subscribe(() => seen.push("last listener"));
  });

  await page.evaluate(() => {
    auth.subscribe(({ user }) => user || queueMicrotask(auth.login));
    auth.logout();
  });
  await page.getByText("Sign out here too?").waitFor();
  await poll(tabs[0], () => seen).toEqual(["signed-in", "signed-out", "last listener"]);
  await untilStatus(tabs[1], "signed-out");
  expect(await send(tabs[1], "/api/a")).toEqual({ status: 401, error: "unauthenticated" });
});

browserTest("P4: an answer that was on its way during a logout does not sign the tab in again", async () => {
  const { bff, page } = await startSignedIn();
  const tab = await openTab(page, bff.url, "signed-in");
  const json = await tab.evaluate(async () => (await fetch("/auth/me")).json());
  const gate = createGate();
  await tab.route("**/auth/me", (route) => gate.pass().then(() => route.fulfill({ json })));
  const checking = tab.evaluate(() => auth.check());
  await gate.reached();

  await page.evaluate(() => void auth.logout());
  await untilStatus(tab, "signed-out");
  gate.open();
  expect(await checking).toEqual({ status: "signed-out" });
  expect(await tab.evaluate(() => seen)).toEqual(["signed-in", "signed-out"]);
});

browserTest("P3: an outage is never taken for being signed out", async () => {
  const { page } = await startSignedIn();
  const logins = watch(page, "/auth/login");
  for (const [name, fail] of Object.entries(OUTAGES)) {
    await page.route("**/auth/{me,logout}", fail);
    expect((await page.evaluate(() => auth.check())).status, name).toBe("signed-in");
    await expect(
      page.evaluate(() => auth.logout()),
      name,
    ).rejects.toThrow();
    expect(await page.evaluate(() => seen), name).toEqual(["signed-in"]);

    await page.reload();
    await untilStatus(page, "unavailable");
    expect(await page.evaluate(() => auth.loginSilently()), name).toBe(false);
    await page.unrouteAll();
    expect(await send(page, "/api/a", { method: "POST" }), name).toEqual({ status: 200, error: null });
    await page.evaluate(() => seen.shift());
  }
  expect(logins).toEqual([]);

  await page.route("**/auth/me", OUTAGES[502], { times: 1 });
  await page.reload();
  await poll(page, () => seen).toEqual(["unavailable", "signed-in"]);
});

browserTest("the device list ends other sessions, this one, or all", async () => {
  const { bff, page } = await startSignedIn();
  const [phone, laptop] = [await bff.signIn(), await bff.signIn()];
  const { session } = await (await phone.fetch("/auth/me")).json();
  const tab = await openTab(page, bff.url, "signed-in");
  const listed = await page.evaluate(() => auth.listSessions());
  expect(listed.map(({ current }) => current).sort()).toEqual([false, false, true]);

  const end = (id) => page.evaluate((id) => auth.endSession(id).catch(({ status, code }) => ({ status, code })), id);
  for (const id of ["", "..", "?", "unknown", undefined]) {
    expect(await end(id), id).toEqual({ status: 404, code: "not_found" });
  }
  await end(session.id);
  expect((await phone.fetch("/api/a")).status).toBe(401);
  expect((await stateOf(page)).status).toBe("signed-in");

  await end(listed.find(({ current }) => current).id);
  await untilStatus(tab, "signed-out");
  expect((await laptop.fetch("/api/a")).status).toBe(200);

  await signIn(page, bff);
  await untilStatus(tab, "signed-in");
  await page.evaluate(() => auth.endAllSessions());
  await untilStatus(tab, "signed-out");
  expect((await laptop.fetch("/api/a")).status).toBe(401);
  expect(await tab.evaluate(() => auth.loginSilently())).toBe(false);
});

browserTest("a tab that comes back into view notices a session that was ended elsewhere", async () => {
  const { bff, page } = await startSignedIn();
  await (await bff.signIn()).fetch("/auth/sessions", { method: "DELETE" });
  await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange", { bubbles: true })));
  await untilStatus(page, "signed-out");
});

function trySilentlyOnEveryLoad() {
  window.onStart = async () => {
    window.isLeaving = await auth.loginSilently();
  };
}

browserTest("a silent sign-in that misses is tried once, however often the app asks", async () => {
  const { bff, page } = await startWithClient();
  const logins = watch(page, "/auth/login");
  await page.addInitScript(trySilentlyOnEveryLoad);
  await page.goto(`${bff.url}/orders`, { waitUntil: "commit" });
  await poll(page, () => window.isLeaving).toBe(false);
  await page.reload();
  await poll(page, () => window.isLeaving).toBe(false);
  expect(page.url()).toBe(`${bff.url}/orders`);
  expect(logins.map(({ searchParams }) => searchParams.get("prompt"))).toEqual(["none"]);
});

browserTest("silent sign-in works while the provider knows the user, but never undoes a logout", async () => {
  const { bff, page } = await startSignedIn();
  await page.context().clearCookies({ domain: "localhost" });
  await page.context().addInitScript(trySilentlyOnEveryLoad);
  await page.reload({ waitUntil: "commit" });
  await untilStatus(page, "signed-in");

  await page.evaluate(() => void auth.logout());
  await page.getByRole("button", { name: "Stay signed in" }).click();
  await page.waitForURL(/signed-out/);
  const tab = await openTab(page, bff.url, "signed-out");
  await poll(tab, () => window.isLeaving).toBe(false);

  // Signing in on purpose lifts the ban.
  await signIn(page, bff);
  await untilStatus(tab, "signed-in");
  await page.context().clearCookies({ domain: "localhost" });
  await tab.reload({ waitUntil: "commit" });
  await untilStatus(tab, "signed-in");
});

browserTest("without storage the client works, and starts nothing that it could not stop", async () => {
  const { bff, page } = await startWithClient();
  await page.addInitScript(() => {
    for (const name of ["localStorage", "sessionStorage"]) {
      Object.defineProperty(window, name, {
        get() {
          throw new DOMException("Access is denied.", "SecurityError");
        },
      });
    }
  });
  await page.goto(bff.url);
  await untilStatus(page, "signed-out");
  expect(await page.evaluate(() => auth.loginSilently())).toBe(false);

  await signIn(page, bff);
  const logins = watch(page, "/auth/login");
  const headers = { "WWW-Authenticate": 'Bearer error="insufficient_user_authentication", acr_values="mfa"' };
  bff.upstream.respond(() => new Response(null, { status: 401, headers }));
  expect((await send(page, "/api/a")).status).toBe(401);
  await page.evaluate(() => void auth.logout());
  await page.getByText("Sign out here too?").waitFor();
  expect(logins).toEqual([]);
  expect(page.problems).toEqual([]);
});
