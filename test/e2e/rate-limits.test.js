import { expect, test } from "vitest";
import { startBff } from "../support/e2e/index.js";

test("the limits of wrangler.toml let an office behind one address through, and stop a flood", async () => {
  const bff = await startBff();
  const send = (address) => bff.fetch("/auth/logout", { method: "POST", headers: { "CF-Connecting-IP": address } });
  const statuses = [];
  // Twice the limit and more, because a window may end on the way.
  while (statuses.length < 1300 && !statuses.includes(429)) {
    for (const response of await Promise.all(Array.from({ length: 20 }, () => send("203.0.113.1")))) {
      statuses.push(response.status);
      await response.arrayBuffer();
    }
  }
  expect(statuses.indexOf(429)).toBeGreaterThanOrEqual(600);
  expect((await send("203.0.113.2")).status).toBe(200);
});
