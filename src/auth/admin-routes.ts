import { sha256 } from "../base/bytes.ts";
import { BffError } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { createAdmin } from "../session/admin.ts";
import { json } from "./responses.ts";
import { seeThrough, type Visit } from "./visit.ts";

/** The operator's calls over HTTP: on one session by id, or on all those of the user in the query. */
export async function adminSessions(visit: Visit, id?: string): Promise<Response> {
  const { request, url, runtime } = visit;
  await checkSecret(visit);
  const admin = createAdmin(runtime);
  const user = { sub: url.searchParams.get("sub") ?? "", iss: url.searchParams.get("iss") ?? undefined };
  if (request.method === "DELETE") {
    const result = await seeThrough(visit, id ? admin.revokeSession(id) : admin.revokeSessions(user));
    log("admin_request", result);
    return json(result);
  }
  return json(id ? await admin.sessionStatus(id) : { sessions: await admin.listSessions(user) });
}

async function checkSecret({ request, runtime }: Visit): Promise<void> {
  const given = /^Bearer +(.+)$/i.exec(request.headers.get("Authorization") ?? "")?.[1] ?? "";
  const { adminSecret } = runtime.settings;
  // Comparing digests tells a timing attack nothing about the secret.
  if (adminSecret && (await sha256(given)) === (await sha256(adminSecret))) return;
  throw new BffError("invalid_token", { reason: "wrong admin secret", headers: { "WWW-Authenticate": "Bearer" } });
}
