// The pipeline's checks without its forwarding, for the app's own handlers and for a gateway Worker.
import { identify, notSignedIn, type SignedIn } from "../auth/identify.ts";
import { checkHost, type Visit } from "../auth/visit.ts";
import { fail } from "../base/errors.ts";
import { type Guard, type GuardInput, guardSchema } from "../config/schema.ts";
import { LOGIN_TOKEN } from "../session/rules.ts";
import { type BffUser, publicUser } from "../session/view.ts";
import { applyRules, signInUrl } from "./rules.ts";

export interface SessionVariables {
  user: BffUser;
  sessionId: string;
  /** Undefined for a session that the app started itself. */
  accessToken: string | undefined;
}

/** A misspelt rule must not pass for no rule. */
export function readGuard(options: GuardInput = {}): Guard {
  const { data, error } = guardSchema.safeParse(options);
  if (data) return data;
  const named = error.issues.map(
    (issue) => `${[...issue.path, ...("keys" in issue ? issue.keys : [])].join(".")} ${issue.message}`,
  );
  throw new TypeError(`edge-bff: ${named.join("; ")}`);
}

export async function guard(visit: Visit, policy: Guard): Promise<SignedIn> {
  checkHost(visit);
  const caller = await identify(visit, { extend: true, token: LOGIN_TOKEN }, policy.csrf);
  if (caller.type !== "live") return fail({ ...notSignedIn(caller), redirectUrl: signInUrl(visit, policy) });
  applyRules(visit, policy, caller);
  return caller;
}

export function variablesOf({ session, token }: SignedIn): SessionVariables {
  return { user: publicUser(session.user), sessionId: session.id, accessToken: token?.value };
}
