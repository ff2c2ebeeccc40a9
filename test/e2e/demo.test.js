import { expect, onTestFinished, test } from "vitest";
import { listen } from "../../examples/demo/serve.js";
import { browserTest, openPage, signInAtProvider, spawnDemo, startDemo } from "../support/e2e/index.js";

test("the demo prints its address and login, and frees every port on Ctrl-C", async () => {
  const demo = await startDemo();
  expect(demo.output).toContain(demo.url);
  expect(demo.output).toContain("alice / demo");
  expect(await (await fetch(demo.url)).text()).toContain("edge-bff demo");

  demo.child.kill("SIGINT");
  expect(await demo.exitCode).toBe(0);
  for (const port of demo.ports) {
    await expect.poll(() => fetch(`http://127.0.0.1:${port}`).catch(({ cause }) => cause.code)).toBe("ECONNREFUSED");
  }
});

test.each(["DEMO_APP_PORT", "DEMO_PROVIDER_PORT", "DEMO_API_PORT"])(
  "the demo names %s if it is taken",
  async (name) => {
    const taken = await listen();
    onTestFinished(taken.close);
    const { port } = new URL(taken.url);

    const demo = await spawnDemo({ [name]: port });
    expect(await demo.exitCode).toBe(1);
    expect(demo.output).toContain(`Port ${port} is already in use. Free it, or set ${name}`);
  },
);

browserTest("the demo's page signs in, calls the API, refreshes, steps up and signs out", async () => {
  const demo = await startDemo({ DEMO_TOKEN_SECONDS: "6" });
  const page = await openPage();
  const click = (name) => page.getByRole("button", { name, exact: true }).click();
  await page.goto(demo.url);
  await page.getByRole("link", { name: "Sign in" }).click();
  await signInAtProvider(page);
  await page.getByText("Signed in as Alice Example").waitFor();

  const callApi = () => click("Call the API").then(() => page.locator("#call-result").textContent());
  await expect.poll(callApi, { interval: 500 }).toMatch(/"refreshes": [1-9]/);

  await page.getByLabel("Note").fill("Buy milk");
  await click("Add");
  await page.getByRole("listitem").getByText("Buy milk").waitFor();

  await click("Open the vault");
  await signInAtProvider(page);
  await page.getByText("The vault is open").waitFor();

  await click("Sign out");
  await page.getByText("Sign out here too?").waitFor();
  await click("Sign out");
  await page.waitForURL(/\/auth\/signed-out/);
  await page.goto(demo.url);
  await page.getByText("You are signed out").waitFor();
  expect(page.problems).toEqual([]);
});
