// The API behind the BFF. It knows nothing of cookies or sessions: it checks the bearer token against the provider's keys.
import { Hono } from "hono";
import { createVerifier, requireToken } from "../../src/verify/index.ts";
import { createFeed } from "./feed.js";
import { ACR } from "./provider/login.js";

const MAX_NOTE_LENGTH = 200;

export function createApi({ issuer, audience, ledger }) {
  const verifier = createVerifier({ issuer, audience });
  const signedIn = requireToken(verifier);
  const feed = createFeed();
  const notes = new Map();
  const notesOf = (c) => notes.get(c.var.claims.sub) ?? [];
  ledger.on("refresh", (sub, number) => feed.publish(sub, `The provider issued token #${number}`));

  return new Hono()
    .get("/whoami", signedIn, (c) => {
      const { sub, acr, exp, jti } = c.var.claims;
      const secondsLeft = exp - Math.floor(Date.now() / 1000);
      return c.json({ sub, acr, token: ledger.find(jti).number, secondsLeft });
    })
    .get("/token-facts", signedIn, (c) => {
      const { iat, exp, jti } = c.var.claims;
      const { number, issuedAt, grant } = ledger.find(jti);
      // The BFF refreshes half-way through a token's life, and at most a minute before its end.
      const lifeMs = (exp - iat) * 1000;
      const keptMs = lifeMs - Math.min(60_000, lifeMs / 2);
      return c.json({ number, keptMs, refreshInMs: issuedAt + keptMs - Date.now(), refreshes: grant.refreshes });
    })
    .get("/events", signedIn, (c) => feed.stream(c.var.claims.sub))
    .get("/notes", signedIn, (c) => c.json({ notes: notesOf(c) }))
    .post("/notes", signedIn, async (c) => {
      const body = await c.req.json().catch(() => undefined);
      const text = typeof body?.text === "string" ? body.text.trim() : "";
      if (!text || text.length > MAX_NOTE_LENGTH) {
        return c.json({ title: `A note needs 1 to ${MAX_NOTE_LENGTH} characters.` }, 400);
      }
      notes.set(c.var.claims.sub, [...notesOf(c), text]);
      feed.publish(c.var.claims.sub, `Note: ${text}`);
      return c.json({ notes: notesOf(c) }, 201);
    })
    .get("/vault", requireToken(verifier, { acr: [ACR.stepUp] }), (c) =>
      c.json({ message: "The vault is open: you confirmed with a one-time code." }),
    );
}
