import type { MiddlewareHandler } from "hono";
import type { TokenClaims } from "./access-token.ts";
import { checkRequirements, type Requirements } from "./requirements.ts";
import type { Verifier } from "./verifier.ts";

/** Hono middleware that answers a refusal itself, and otherwise sets `c.var.claims`. */
export function requireToken(
  verify: Verifier,
  requirements: Requirements = {},
): MiddlewareHandler<{ Variables: { claims: TokenClaims } }> {
  checkRequirements(requirements);
  return async (c, next) => {
    const verdict = await verify(c.req.raw, requirements);
    if (!verdict.ok) return verdict.response;
    c.set("claims", verdict.claims);
    return next();
  };
}
