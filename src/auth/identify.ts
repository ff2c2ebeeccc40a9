// From a request's cookie to its session, and from a session to its cookies.
import { BffError, type Failure, fail } from "../base/errors.ts";
import type { Guard } from "../config/schema.ts";
import { claimedId, readTicket } from "../crypto/ticket.ts";
import type { Need } from "../session/keeper.ts";
import type { Resolution } from "../session/sessions.ts";
import type { SessionView } from "../session/view.ts";
import { CSRF_COOKIE, readCookie, SESSION_COOKIE, sessionCookies, setCookie } from "./cookies.ts";
import { csrfRefusal, csrfToken } from "./csrf.ts";
import type { Visit } from "./visit.ts";

export type SignedIn = Extract<Resolution, { type: "live" }>;

/** Only finds out whether there is a session. */
export const PEEK: Need = { extend: false };

/** The caller's session, if any. It is never given to a request that fails the CSRF checks, nor extended by one. */
export async function identify(
  visit: Visit,
  need: Need,
  csrf: Guard["csrf"] = "token",
  formToken?: string | null,
): Promise<Resolution> {
  const cookies = sessionCookies(visit);
  const id = cookies.session && claimedId(cookies.session);
  if (!id) return { type: "anonymous" };
  const refusal = await csrfRefusal(visit, id, csrf, formToken);
  const resolution = await visit.runtime.sessions.resolve(cookies, refusal ? PEEK : need);
  if (need.token) checkRenewal(visit, resolution);
  if (resolution.type !== "live") return resolution;
  visit.userTag = resolution.session.userTag;
  if (refusal) throw new BffError(refusal);
  return resolution;
}

/** A browser that could not renew its device cookie just now is not told to sign in. */
function checkRenewal({ request }: Visit, resolution: Resolution): void {
  if (resolution.type === "unproven" && request.headers.has("Secure-Session-Skipped")) {
    throw new BffError("session_unavailable", { reason: "the browser could not renew its device cookie" });
  }
}

export async function requireSignedIn(visit: Visit, need: Need): Promise<SignedIn> {
  const resolution = await identify(visit, need);
  checkRenewal(visit, resolution);
  return resolution.type === "live" ? resolution : fail(notSignedIn(resolution));
}

export function notSignedIn({ type }: Resolution): Failure {
  return { code: type === "anonymous" ? "unauthenticated" : "session_expired" };
}

/** For a page that only chooses where to go next, and so needs no CSRF check. */
export function peek(visit: Visit): Promise<Resolution> {
  return visit.runtime.sessions.resolve(sessionCookies(visit), PEEK);
}

/** The id in a cookie that we signed, without asking whether that session still lives. */
export async function cookieSessionId(visit: Visit): Promise<string | undefined> {
  return (await readTicket(visit.runtime.keyring, "cookie", readCookie(visit, SESSION_COOKIE)))?.id;
}

export async function setSessionCookies(visit: Visit, session: SessionView, cookie: string): Promise<void> {
  setCookie(visit, SESSION_COOKIE, cookie, session.latestEnd);
  setCookie(visit, CSRF_COOKIE, await csrfToken(visit, session.id), session.latestEnd);
}

/** Call this last, when the response is ready. */
export async function offerRotation(visit: Visit, { session, offer }: SignedIn): Promise<void> {
  const cookie = await offer?.();
  if (cookie) await setSessionCookies(visit, session, cookie);
}
