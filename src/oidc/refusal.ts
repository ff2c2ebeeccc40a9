// What a provider's "no" means. Getting this wrong either signs users out in an outage or keeps dead sessions alive.
import { BffError } from "../base/errors.ts";
import { asText, type JsonObject, parseObject } from "../base/json.ts";
import { isOutage, outage } from "./http.ts";
import type { Provider } from "./provider.ts";

const GRANT_IS_DEAD = /^(invalid_grant|interaction_required|consent_required|login_required)$/;

/** The provider has definitely refused the grant that we presented. */
export class GrantRefused extends BffError {
  constructor(reason: string) {
    super("provider_error", { reason });
  }
}

/** The JSON of a successful answer. Anything else throws. */
export async function readAnswer(provider: Provider, what: string, response: Response): Promise<JsonObject> {
  const body = parseObject(await response.text());
  const said = asText(body?.error) ?? /error="(\w+)"/.exec(response.headers.get("WWW-Authenticate") ?? "")?.[1];
  // The status counts first: Dex reports a storage fault as invalid_request with 500.
  if (isOutage(response) || said === "temporarily_unavailable" || said === "server_error") throw outage(what, response);
  if (response.ok && body) return body;
  if (!body && !said) throw outage(what, response);

  const error = said && /^[a-z_]{1,40}$/.test(said) ? said : "an unknown error";
  const reason = `${what}: ${error}, status ${response.status}`;
  // Dex, Zitadel and older Better Auth report a dead refresh token as invalid_request.
  if (
    response.status >= 400 &&
    (GRANT_IS_DEAD.test(error) || (error === "invalid_request" && response.status === 400))
  ) {
    throw new GrantRefused(reason);
  }
  if (error === "invalid_client" || error === "unauthorized_client") {
    const { clientAuth, clientSecretVariable, privateKeyVariable } = provider.settings;
    const credential = clientAuth === "private_key_jwt" ? privateKeyVariable : clientSecretVariable;
    const detail = `The provider refused this app (${error}). Check the client id, ${credential} and the clientAuth setting.`;
    throw new BffError("provider_error", { detail, reason: `${reason}; check ${credential} and clientAuth` });
  }
  throw new BffError("provider_error", { reason });
}
