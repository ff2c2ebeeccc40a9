import type { SignedIn } from "../auth/identify.ts";
import { loginPath } from "../auth/responses.ts";
import type { Visit } from "../auth/visit.ts";
import { BffError, fail } from "../base/errors.ts";
import { RESOURCE_METADATA_PATH } from "../base/urls.ts";
import type { Guard } from "../config/schema.ts";
import type { Route } from "../config/settings.ts";
import { isInAnyGroup } from "../oidc/user.ts";
import { type Challenge, challengeHeader, unmet } from "../verify/requirements.ts";
import type { BearerCaller } from "./bearer.ts";

/** A route, or the same keys given to the middleware. */
type Policy = Guard & Partial<Pick<Route, "prefix" | "bearer">>;

export function applyRules(visit: Visit, policy: Policy, caller: SignedIn | BearerCaller): void {
  const { user, provider } = caller.type === "live" ? caller.session : caller;
  if (policy.providers && !policy.providers.includes(provider ?? ""))
    throw new BffError("forbidden", { reason: "other provider" });
  // Groups come before step-up, so that nobody signs in again only to be refused.
  if (!isInAnyGroup(user, policy.require.groups)) {
    throw new BffError(user.groupsSource === "withheld" ? "groups_unknown" : "forbidden", { reason: "groups" });
  }
  const challenge = unmet(policy.require, { ...user, scopes: caller.scopes });
  const headers = challenge && challengeFor(visit, policy, challenge);
  if (challenge?.error === "insufficient_user_authentication") {
    throw new BffError("step_up_required", { headers, redirectUrl: signInUrl(visit, policy, provider) });
  }
  // Without a token its scopes are unknown. This holds also where the token is not sent: past its expiry, the provider
  // no longer vouches for the user.
  if (caller.type === "live" && caller.tokenFailure) fail(caller.tokenFailure);
  if (challenge) throw new BffError("insufficient_scope", { headers });
}

/** On a route for bearer callers, the challenge also says where to learn how to get a token (RFC 9728). */
export function challengeFor({ runtime }: Visit, policy: Policy, challenge: Challenge): Record<string, string> {
  const resource_metadata =
    policy.bearer === "verify" ? runtime.settings.appUrl + RESOURCE_METADATA_PATH + policy.prefix : undefined;
  return { "WWW-Authenticate": challengeHeader("Bearer", { ...challenge, resource_metadata }) };
}

/** The login that satisfies the policy and comes back here. */
export function signInUrl({ url, runtime }: Visit, { require, providers }: Policy, provider?: string): string {
  const path = loginPath({
    return_to: url.pathname + url.search,
    provider: provider ?? (providers?.length === 1 ? providers[0] : undefined),
    acr_values: require.acr?.join(" "),
    max_age: require.maxAgeSeconds,
  });
  return runtime.settings.appUrl + path;
}
