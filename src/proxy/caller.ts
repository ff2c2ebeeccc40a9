import { identify, notSignedIn, type SignedIn } from "../auth/identify.ts";
import type { Visit } from "../auth/visit.ts";
import { BffError, fail } from "../base/errors.ts";
import { oncePer } from "../base/once-per.ts";
import type { Route } from "../config/settings.ts";
import type { Need } from "../session/keeper.ts";
import { LOGIN_TOKEN } from "../session/rules.ts";
import { type BearerCaller, verifyBearer } from "./bearer.ts";
import { challengeFor, signInUrl } from "./rules.ts";

export type Caller =
  | SignedIn
  | BearerCaller
  /** It brought an Authorization header that only the upstream can judge. */
  | { type: "unchecked" }
  | { type: "anonymous" };

/** A live session always comes first, with its CSRF checks: an Authorization header is no way around them. */
export async function identifyCaller(visit: Visit, route: Route): Promise<Caller> {
  const found = route.auth === "none" ? undefined : await identify(visit, needOf(route), route.csrf);
  if (found?.type === "live") return found;

  if (visit.request.headers.get("Authorization")) {
    if (route.bearer === "refuse") throw new BffError("bearer_refused");
    return route.bearer === "verify" ? verifyBearer(visit, route) : { type: "unchecked" };
  }
  if (!found || route.auth !== "session") return { type: "anonymous" };
  const headers =
    route.bearer === "verify" ? challengeFor(visit, route, { scope: route.require.scopes?.join(" ") }) : undefined;
  return fail({ ...notSignedIn(found), headers, redirectUrl: signInUrl(visit, route) });
}

const needOf = oncePer(({ token }: Route): Need => {
  const { type } = token;
  const isSessionsOwn = type === "access" || type === "id" || type === "exchange";
  return { extend: true, token: isSessionsOwn ? { ...token, type } : LOGIN_TOKEN };
});
