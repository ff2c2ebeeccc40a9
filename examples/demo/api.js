// The API behind the BFF. It knows nothing of cookies or sessions: it checks the bearer token against the provider's keys.
import { Hono } from "hono";
import { createVerifier, requireToken } from "../../src/verify/index.ts";
import { ACR } from "./provider/login.js";

export function createApi({ issuer, audience, countRefreshes }) {
  const verifier = createVerifier({ issuer, audience });
  const signedIn = requireToken(verifier);
  const notes = new Map();
  const notesOf = (c) => notes.get(c.var.claims.sub) ?? [];

  return new Hono()
    .get("/whoami", signedIn, (c) => {
      const { sub, acr, exp } = c.var.claims;
      return c.json({ sub, acr, tokenSecondsLeft: exp - Math.floor(Date.now() / 1000), refreshes: countRefreshes() });
    })
    .get("/notes", signedIn, (c) => c.json({ notes: notesOf(c) }))
    .post("/notes", signedIn, async (c) => {
      const body = await c.req.json().catch(() => undefined);
      if (typeof body?.text !== "string" || !body.text.trim()) return c.json({ error: "A note needs text." }, 400);
      notes.set(c.var.claims.sub, [...notesOf(c), body.text.trim()]);
      return c.json({ notes: notesOf(c) }, 201);
    })
    .get("/vault", requireToken(verifier, { acr: [ACR.stepUp] }), (c) =>
      c.json({ message: "The vault is open: you confirmed with a one-time code." }),
    );
}
