// What signed-in users can see and do about their own sessions.
import { BffError } from "../base/errors.ts";
import { LOGIN_TOKEN } from "../session/rules.ts";
import { publicSession, publicUser } from "../session/view.ts";
import { CSRF_COOKIE, readCookie, setCookie } from "./cookies.ts";
import { csrfToken, isCsrfToken } from "./csrf.ts";
import { offerRotation, PEEK, requireSignedIn } from "./identify.ts";
import { clearSessionCookies } from "./logout.ts";
import { limitByUser } from "./rate-limit.ts";
import { empty, json } from "./responses.ts";
import { seeThrough, type Visit } from "./visit.ts";

export async function me(visit: Visit): Promise<Response> {
  // A due refresh runs, so that this agrees with the API about a dead session. Its failing is no reason to refuse.
  const caller = await requireSignedIn(visit, { extend: false, token: LOGIN_TOKEN });
  const { session } = caller;
  const token = await csrfToken(visit, session.id);
  if (!(await isCsrfToken(visit, session.id, readCookie(visit, CSRF_COOKIE))))
    setCookie(visit, CSRF_COOKIE, token, session.latestEnd);
  await offerRotation(visit, caller);
  return json({
    user: publicUser(session.user),
    session: { ...publicSession(session), acr: session.user.acr },
    csrfToken: token,
  });
}

export async function listOwnSessions(visit: Visit): Promise<Response> {
  const { session } = await requireSignedIn(visit, PEEK);
  await limitByUser(visit, "sessions", session.userTag);
  const all = await visit.runtime.directory.list(session.user);
  return json({ sessions: all.map((each) => ({ ...publicSession(each), current: each.id === session.id })) });
}

/** Ends the one with this id, or all of them. */
export async function endOwnSessions(visit: Visit, id?: string): Promise<Response> {
  const { sessions, directory } = visit.runtime;
  const { session } = await requireSignedIn(visit, PEEK);
  const own = [session.id, ...(await directory.idsOf(session.user))];
  const chosen = own.filter((each) => id === undefined || each === id);
  // The caller's own session goes last, so that after a failure they can still try again.
  const ending = (async (): Promise<void> => {
    await sessions.discard(
      chosen.filter((each) => each !== session.id),
      "ended_by_user",
    );
    await sessions.revoke(
      chosen.filter((each) => each === session.id),
      "ended_by_user",
    );
  })();
  await seeThrough(visit, ending);
  if (chosen.length === 0) throw new BffError("not_found", { detail: "You have no session with this id." });
  if (chosen.includes(session.id)) clearSessionCookies(visit);
  return empty(204);
}
