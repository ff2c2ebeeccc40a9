// How the client is registered, as far as the provider lets on without anybody signing in.
import { UnsecuredJWT } from "jose";
import * as oauth from "oauth4webapi";
import { randomText } from "../../base/bytes.ts";
import { toFailure } from "../../base/errors.ts";
import { authorizationUrl } from "../../oidc/authorization.ts";
import type { Metadata } from "../../oidc/discovery.ts";
import { generateDpopKey } from "../../oidc/dpop.ts";
import { bounded, SHORT_TIMEOUT_MS } from "../../oidc/http.ts";
import { logoutUrl } from "../../oidc/logout.ts";
import { Provider } from "../../oidc/provider.ts";
import { requestTokens } from "../../oidc/token-endpoint.ts";
import { error, type Finding, unchecked, warning } from "./findings.ts";
import type { Line } from "./network.ts";

const TIMEOUT_MS = 2 * SHORT_TIMEOUT_MS;
const MAX_REDIRECTS = 3;
const CLIENT_REFUSED = /invalid_client|unauthorized_client/;
/** What a provider says to prompt=none when all is well but nobody is signed in. */
const NEEDS_USER = /^(login|interaction|consent|account_selection)_required$/;
/** A page may repeat our query. Only a mention outside it is a complaint. */
const ABOUT_REDIRECT = /(redirect|callback|reply)[ _-]?(ur[il]|mismatch)(?!=|%3D)/i;
const ABOUT_CLIENT = /invalid_client|unknown client|client not found/i;

export async function checkRegistration(
  provider: Provider,
  metadata: Metadata,
  line: Line,
  hasCredentials: boolean,
): Promise<Finding[]> {
  const { pushedRequests, signedRequests } = provider.settings;
  const credentials = hasCredentials ? await checkCredentials(provider, metadata, line) : [];
  const needsCredentials =
    pushedRequests ||
    signedRequests ||
    metadata.require_pushed_authorization_requests ||
    metadata.require_signed_request_object;
  const login =
    needsCredentials && (!hasCredentials || credentials.some(({ level }) => level === "error"))
      ? [unchecked("redirect_uri", "The redirect URI.", "This provider's login request needs working credentials.")]
      : await checkLogin(provider, line);
  return [...credentials, ...login, ...(await checkSignedOutUrl(provider, metadata, line))];
}

/** A made-up code is refused either way, but a provider checks the client first and says which was at fault. */
async function redeemMadeUpCode(provider: Provider): Promise<unknown> {
  const { redirectUri, dpop } = provider.settings;
  const parameters = { code: randomText(32), redirect_uri: redirectUri, code_verifier: randomText(32) };
  const how = { target: {}, dpopKey: dpop ? await generateDpopKey() : undefined, timeoutMs: TIMEOUT_MS };
  return requestTokens(provider, how, (metadata, auth, options) =>
    oauth.genericTokenEndpointRequest(metadata, provider.client, auth, "authorization_code", parameters, options),
  ).catch((refusal) => refusal);
}

async function checkCredentials(provider: Provider, metadata: Metadata, line: Line): Promise<Finding[]> {
  const { settings, app } = provider;
  const refusal = await redeemMadeUpCode(provider);
  const { cause, fix } = line.explain(refusal);
  if (cause.includes("invalid_grant")) return [];
  if (fix) return [error("provider_unreachable", `${metadata.token_endpoint} does not answer: ${cause}.`, fix)];
  if (toFailure(refusal, "provider_error").code === "settings_invalid") {
    return [error("settings_invalid", `${cause}.`, "Set it to a whole private JWK or PKCS #8 PEM.")];
  }
  if (!CLIENT_REFUSED.test(cause)) {
    const message = `The provider's answer does not tell whether it accepts the client (${cause}).`;
    return [warning("client_unconfirmed", message, "Try a login, and look at the provider's logs if it fails.")];
  }

  const method = provider.clientAuthMethod(metadata);
  if (method !== "private_key_jwt") {
    const clientAuth = method === "client_secret_basic" ? "client_secret_post" : "client_secret_basic";
    const otherwise = await redeemMadeUpCode(new Provider({ ...settings, clientAuth }, app, line.fetch));
    if (line.explain(otherwise).cause.includes("invalid_grant")) {
      const message = `The provider refuses the client's secret as ${method}, but takes it as ${clientAuth}.`;
      return [error("client_auth_method", message, `Set clientAuth = "${clientAuth}" for this provider.`)];
    }
  }
  const advice =
    method === "private_key_jwt"
      ? `Check the client id, and register the public half of ${settings.privateKeyVariable} (it is at /auth/jwks/${settings.id}).`
      : `Copy the client id and ${settings.clientSecretVariable} again: the secret's value, not its id. It may have expired.`;
  return [error("client_refused", `The provider refuses the client's id or credentials (${method}).`, advice)];
}

/** With prompt=none a provider sends the browser straight back, but only to a redirect URI that it knows. */
async function checkLogin(provider: Provider, line: Line): Promise<Finding[]> {
  const { redirectUri } = provider.settings;
  const register = `Register exactly ${redirectUri} for this client.`;
  const unknownUri = error("redirect_uri_refused", "The provider refuses the redirect URI.", register);
  const login = { state: randomText(16), nonce: randomText(16), codeVerifier: randomText(32), startedAt: Date.now() };
  try {
    const { status, text, leftFor } = await visit(await authorizationUrl(provider, login, { prompt: "none" }), line);
    if (leftFor && leftFor.origin + leftFor.pathname === redirectUri) return checkAnswer(leftFor.searchParams);
    if (status >= 400 && ABOUT_CLIENT.test(text)) {
      const fix = "Copy the client id again, and check that the client belongs to this issuer.";
      return [error("client_unknown", "The provider does not know the client id.", fix)];
    }
    if (status >= 400 && ABOUT_REDIRECT.test(text)) return [unknownUri];
    if (status === 400) return [warning("login_refused", "The provider answers a login with an error page.", register)];
    return [unchecked("redirect_uri", `The redirect URI: the provider's answer (${status}) does not tell.`, register)];
  } catch (refusal) {
    const { cause, fix = `Check the scopes and the request settings. ${register}` } = line.explain(refusal);
    return [ABOUT_REDIRECT.test(cause) ? unknownUri : error("login_refused", `A login cannot start: ${cause}.`, fix)];
  }
}

function checkAnswer(answer: URLSearchParams): Finding[] {
  const code = answer.get("error");
  if (!code || NEEDS_USER.test(code)) return [];
  const description = answer.get("error_description") ?? "";
  const said = `${code}${description && `: ${description}`}`;
  if (/prompt/i.test(description)) return [unchecked("scope", "The scopes.", "The provider has no silent login.")];
  if (code === "invalid_scope") {
    const fix = "Allow the scope for this client at the provider, or take it out of the settings.";
    return [error("scope_refused", `The provider refuses a scope (${said}).`, fix)];
  }
  const fix = "Allow the code flow for this client, and check resource and authorizationParams.";
  return [error("login_refused", `The provider refuses the login request (${said}).`, fix)];
}

async function checkSignedOutUrl(provider: Provider, metadata: Metadata, line: Line): Promise<Finding[]> {
  const { signedOutUrl } = provider.app;
  const register = `Register exactly ${signedOutUrl} as a post-logout redirect URI.`;
  // The URL is made only for an ID token of this issuer. This stand-in is taken out again before it is sent.
  const idToken = new UnsecuredJWT({ iss: metadata.issuer }).encode();
  const url = URL.parse((await logoutUrl(provider, idToken)) ?? "");
  url?.searchParams.delete("id_token_hint");
  const page = url && (await visit(url.href, line).catch(() => undefined));
  if (page && page.status < 400) return [];
  if (page && ABOUT_REDIRECT.test(page.text) && !/id_token_hint/.test(page.text)) {
    return [error("signed_out_url_refused", "The provider refuses the post-logout redirect URI.", register)];
  }
  return [unchecked("signed_out_url", "The post-logout redirect URI.", register)];
}

/** Follows redirects for as long as they stay on the same origin. */
async function visit(url: string, line: Line, hops = 0): Promise<{ status: number; text: string; leftFor?: URL }> {
  const response = await bounded(line.fetch, TIMEOUT_MS)(url, { headers: { Accept: "text/html" } });
  const location = response.headers.get("Location");
  const next = (location && URL.parse(location, url)) || undefined;
  const staysThere = next?.origin === new URL(url).origin && !next.pathname.startsWith("/auth/callback");
  if (next && staysThere && hops < MAX_REDIRECTS) return visit(next.href, line, hops + 1);
  return { status: response.status, text: await response.text(), leftFor: next };
}
