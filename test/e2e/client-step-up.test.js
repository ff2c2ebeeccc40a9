import { expect } from "vitest";
import { browserTest, signInAtProvider } from "../support/e2e/index.js";
import { poll, send, startSignedIn, untilStatus, watch } from "./client-page.js";

const WITH_VAULT = {
  settings: ({ upstream }) => ({
    routes: [{ prefix: "/api/vault", upstream: `${upstream.url}/vault`, require: { acr: ["mfa"] } }],
  }),
};

function challenge(parameters, status = 401) {
  const headers = { "WWW-Authenticate": `Bearer error="insufficient_user_authentication", ${parameters}` };
  return new Response(null, { status, headers });
}

/** Counts in `stepUps` each time that the client sets off, and lets it go. */
const countStepUps = (page) =>
  page.addInitScript(() => {
    window.stepUps = 0;
    window.options = {
      onStepUp(proceed) {
        window.stepUps += 1;
        proceed();
      },
    };
  });

browserTest("a route's rule leads to a stronger sign-in, which a user who cancelled can try again", async () => {
  const { bff, page } = await startSignedIn(WITH_VAULT);
  await page.evaluate(() => void auth.fetch("/api/vault"));
  await page.getByRole("button", { name: "Cancel" }).click();
  await page.getByRole("link", { name: "Go to the app" }).waitFor();
  await page.goto(`${bff.url}/settings?tab=keys`);
  await untilStatus(page, "signed-in");

  await page.evaluate(() => void auth.fetch("/api/vault"));
  await signInAtProvider(page);
  await poll(page, () => auth.getState().session.acr).toBe("mfa");
  expect(page.url()).toBe(`${bff.url}/settings?tab=keys`);
  expect((await send(page, "/api/vault", { method: "POST" })).status).toBe(200);
});

browserTest("an upstream's challenge is read in each of its spellings, and waits for onStepUp", async () => {
  const { bff, page } = await startSignedIn();
  await page.addInitScript(() => {
    window.options = { onStepUp: (proceed) => Object.assign(window, { proceed }) };
  });
  await page.reload();
  const logins = watch(page, "/auth/login");
  // No content, so that the page stays.
  await page.route("**/auth/login?*", (route) => route.fulfill({ status: 204 }));

  bff.upstream.respond(() => challenge('acr_values="mfa"', 200));
  await send(page, "/api/a");
  expect(await page.evaluate(() => "proceed" in window)).toBe(false);

  for (const [parameters, expected] of [
    ['acr_values="urn:a:gold mfa", max_age="60"', { acr_values: "urn:a:gold mfa", max_age: "60" }],
    ["max_age=0, acr_values=mfa", { acr_values: "mfa", max_age: "0" }],
    ['error_description="Sign in again, please", MAX_AGE = 5', { max_age: "5" }],
  ]) {
    bff.upstream.respond(() => challenge(parameters));
    expect(await send(page, "/api/a")).toEqual({ status: 401, error: null });
    expect(logins).toEqual([]);
    await page.evaluate(() => proceed());
    await expect.poll(() => logins).toHaveLength(1);
    const asked = Object.fromEntries(logins.pop().searchParams);
    expect(asked).toEqual({ return_to: `${bff.url}/`, provider: "default", ...expected });
  }
});

browserTest("an upstream that is never satisfied gets one step-up for each thing it demands", async () => {
  const { bff, page } = await startSignedIn();
  const logins = watch(page, "/auth/login");
  const demands = ["acr_values=mfa", "max_age=3600"];
  bff.upstream.respond(() => challenge(`${demands[logins.length % 2]}, error_description="${crypto.randomUUID()}"`));
  await countStepUps(page);
  await page.addInitScript(() => {
    window.onStart = async () => {
      window.answer = await window.send("/api/a");
    };
  });
  await page.reload({ waitUntil: "commit" });
  await signInAtProvider(page);

  await poll(page, () => [window.answer?.status, stepUps]).toEqual([401, 0]);
  await page.evaluate(() => Promise.all([window.send("/api/b"), window.send("/api/c")]));
  expect(await page.evaluate(() => stepUps)).toBe(0);
  expect(logins).toHaveLength(2);
});

browserTest("a demand for a recent sign-in is followed again once that sign-in has aged", async () => {
  const { bff, page } = await startSignedIn();
  bff.upstream.respond(() => challenge("max_age=3600"));
  await countStepUps(page);
  await Promise.all([page.waitForEvent("load"), page.evaluate(() => void auth.fetch("/api/a"))]);
  await untilStatus(page, "signed-in");

  const stepUpsAt = (seconds) =>
    page.evaluate(async (seconds) => {
      performance.now = () => seconds * 1000;
      await window.send("/api/a");
      return stepUps;
    }, seconds);
  expect(await stepUpsAt(3599)).toBe(0);
  expect(await stepUpsAt(3601)).toBe(1);
});
