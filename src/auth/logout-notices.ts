// The provider telling us that a user has signed out there.
import { BffError } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { findByIssuer } from "../oidc/issuer.ts";
import { verifyLogoutToken } from "../oidc/logout-token.ts";
import { limitByAddress } from "./rate-limit.ts";
import { empty, OWN_HEADERS } from "./responses.ts";
import { readParameters, seeThrough, type Visit } from "./visit.ts";

export async function backChannelLogout(visit: Visit): Promise<Response> {
  const { providers, directory } = visit.runtime;
  const notice = await verifyLogoutToken(providers, (await readParameters(visit)).get("logout_token") ?? "");
  log("logout_notice", { channel: "back", ended: await seeThrough(visit, directory.applyNotice(notice)) });
  return empty(200);
}

/** The provider loads this in a frame, which gets none of our cookies. So the session is found by `sid`. */
export async function frontChannelLogout(visit: Visit): Promise<Response> {
  const { providers, directory } = visit.runtime;
  const willing = providers.filter(({ settings }) => settings.frontChannelLogout);
  if (willing.length === 0) throw new BffError("not_found");
  await limitByAddress(visit, "frontchannel");
  const parameters = await readParameters(visit);
  const [issuer, sid] = [parameters.get("iss"), parameters.get("sid")];
  if (!issuer || !sid || !(await findByIssuer(willing, issuer))) {
    throw new BffError("invalid_request", { detail: "This needs a provider's iss, and a sid." });
  }
  log("logout_notice", { channel: "front", ended: await seeThrough(visit, directory.revokeBySid(issuer, sid)) });
  return new Response("<!doctype html><title>Signed out</title>", {
    headers: { ...OWN_HEADERS, "Content-Type": "text/html" },
  });
}
