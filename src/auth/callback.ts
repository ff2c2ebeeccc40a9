import { BffError } from "../base/errors.ts";
import { checkCallback } from "../oidc/authorization.ts";
import { providerById } from "../oidc/providers.ts";
import { deviceOf } from "./device.ts";
import { establish } from "./establish.ts";
import { peek } from "./identify.ts";
import { hopResponse } from "./pages.ts";
import { type PendingLogin, takePendingLogin } from "./pending-login.ts";
import { limitByAddress } from "./rate-limit.ts";
import { loginPath, redirect } from "./responses.ts";
import { countSilentMiss, isSilentMiss } from "./silent.ts";
import { readParameters, type Visit } from "./visit.ts";

const HOP_FIELD = "bff_hop";

export async function callback(visit: Visit): Promise<Response> {
  const { request, url, runtime } = visit;
  visit.retryUrl = "/auth/login";
  await limitByAddress(visit, "callback");
  const parameters = await readParameters(visit);
  const { sameSite, deviceBinding } = runtime.settings.session;
  const mayHop = !parameters.has(HOP_FIELD);
  const hop = (): Promise<Response> => hopResponse(url.pathname, [...parameters, [HOP_FIELD, "1"]]);
  // A browser registers its device on behalf of the page that led here. For the provider's, it would send no cookies.
  if (mayHop && deviceBinding) return hop();
  const pending = await takePendingLogin(visit, parameters.get("state") ?? "");
  // Coming from the provider's site, a POST carries no Lax cookies and a GET no Strict ones.
  if (mayHop && !pending && (request.method === "POST" || sameSite === "strict")) return hop();

  try {
    if (!pending) throw new BffError("login_expired", { reason: "no login cookie for this state" });
    await finish(visit, pending, parameters);
  } catch (error) {
    // The Back button or a reload: this login is done, and the user is signed in.
    const isStale = error instanceof BffError && error.failure.code === "login_expired";
    if (!isStale || (await peek(visit)).type !== "live") throw error;
  }
  return redirect(visit, pending?.returnTo ?? "/");
}

async function finish(visit: Visit, pending: PendingLogin, parameters: URLSearchParams): Promise<void> {
  const { request, sessionId } = pending;
  const { providers, objects } = visit.runtime;
  visit.retryUrl = loginPath({
    return_to: pending.returnTo,
    acr_values: request.acr?.join(" "),
    max_age: request.maxAgeSeconds,
  });
  const provider = providerById(providers, pending.provider);
  if (new URL(provider.settings.redirectUri).pathname !== visit.url.pathname) {
    throw new BffError("login_failed", { reason: "the answer came to another provider's redirect URI" });
  }
  if (pending.isSilent && isSilentMiss(parameters)) return countSilentMiss(visit);
  // The object checks this again, but a cancelled login should not cost a call.
  await checkCallback(provider, parameters, request.state);

  parameters.delete(HOP_FIELD);
  const redemption = {
    provider: pending.provider,
    request,
    callback: String(parameters),
    device: deviceOf(visit.request),
  };
  await establish(visit, () => objects.session(sessionId, (session) => session.redeem(redemption)));
}
