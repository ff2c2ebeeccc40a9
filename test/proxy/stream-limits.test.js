import { test } from "vitest";
import { signedIn } from "../session/helpers.js";
import { clock } from "../support/workerd/index.js";
import { openBoth } from "./open-streams.js";

test.for(["maxSeconds", "idleSeconds"])("P4: streams close at a %s that was lowered after the login", async (name) => {
  const { bff, browser } = await signedIn();
  await bff.redeploy({ settings: { session: { leaseMs: 0, idleSeconds: 3600, [name]: 3600 } } });
  const streams = await openBoth(bff, browser);
  clock.advance(3601);
  await bff.objects.runAlarms();
  await streams.expectClosed(4401);
});
