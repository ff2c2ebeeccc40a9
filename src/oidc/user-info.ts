import type { JWK } from "jose";
import * as oauth from "oauth4webapi";
import { BffError, summarize } from "../base/errors.ts";
import type { JsonObject } from "../base/json.ts";
import { sendWithProof } from "./dpop.ts";
import { isOutage, outage, SHORT_TIMEOUT_MS } from "./http.ts";
import type { Provider } from "./provider.ts";

/**
 * The user's claims, checked to be about this subject. Undefined when the provider has no UserInfo or will not take
 * this token there, as is usual for a token issued for an API.
 */
export async function fetchUserInfo(
  provider: Provider,
  token: string,
  subject: string,
  dpopKey?: JWK,
): Promise<JsonObject | undefined> {
  const metadata = await provider.issuer.metadata();
  if (!metadata.userinfo_endpoint) return undefined;
  const options = provider.requestOptions(SHORT_TIMEOUT_MS);
  const response = await sendWithProof(dpopKey, (proof) =>
    oauth.userInfoRequest(metadata, provider.client, token, { ...options, ...proof }),
  );
  if (isOutage(response)) throw outage("userinfo", response);
  if (response.status >= 400) return undefined;
  return oauth.processUserInfoResponse(metadata, provider.client, subject, response).catch((error) => {
    throw new BffError("provider_error", { reason: `userinfo: ${summarize(error)}` });
  });
}
