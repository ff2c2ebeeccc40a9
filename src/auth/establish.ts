import { BffError } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { writeTicket } from "../crypto/ticket.ts";
import type { Started } from "../session/starter.ts";
import { offerBinding } from "./device-binding.ts";
import { cookieSessionId, setSessionCookies } from "./identify.ts";
import { limitByUser } from "./rate-limit.ts";
import { seeThrough, type Visit } from "./visit.ts";

/** The end of every kind of login: start the session, end those it replaces, and give the browser its cookies. */
export async function establish(visit: Visit, start: () => Promise<Started | undefined>): Promise<void> {
  const { sessions, directory, keyring } = visit.runtime;
  const started = await start();
  if (!started) throw new BffError("login_expired", { reason: "the login was started on another deployment" });
  const { session, secret } = started;
  visit.userTag = session.userTag;
  await limitByUser(visit, "callback", session.userTag).catch(async (error) => {
    await sessions.discard([session.id], "login_abandoned");
    throw error;
  });

  await seeThrough(visit, directory.makeRoom(session, await cookieSessionId(visit)));
  await setSessionCookies(visit, session, await writeTicket(keyring, "cookie", { id: session.id, secret }));
  await offerBinding(visit, session.id);
  log("login", { session: session.id, user: session.userTag, provider: session.provider });
}
