import { generateRandomCodeVerifier } from "oauth4webapi";
import { randomText } from "../base/bytes.ts";
import { BffError } from "../base/errors.ts";
import { authorizationUrl, type LoginRequest } from "../oidc/authorization.ts";
import { findByIssuer } from "../oidc/issuer.ts";
import { cookieSessionId } from "./identify.ts";
import { pageResponse } from "./pages.ts";
import { savePendingLogin } from "./pending-login.ts";
import { limitByAddress, limitByUser } from "./rate-limit.ts";
import { loginPath, redirect } from "./responses.ts";
import { safeReturnTo } from "./return-to.ts";
import { checkNotLooping } from "./silent.ts";
import { isPrefetch, readParameters, type Visit } from "./visit.ts";

/** What a link may pass to a login, besides return_to. Everything else is dropped. */
const FORMATS = {
  provider: /^[a-z0-9-]{1,32}$/,
  prompt: /^(none|(login|consent|select_account|create)( (login|consent|select_account|create)){0,3})$/,
  login_hint: /^\P{Cc}{1,320}$/u,
  acr_values: /^(?=.{1,200}$)[!#-[\]-~]+( [!#-[\]-~]+){0,9}$/,
  max_age: /^\d{1,9}$/,
};

type Asked = Partial<Record<keyof typeof FORMATS, string>>;

export async function login(visit: Visit): Promise<Response> {
  const { settings, providers, objects } = visit.runtime;
  if (isPrefetch(visit.request)) throw new BffError("prefetch_refused");
  await limitByAddress(visit, "login");
  // The session stands in for its user here, so that starting a login calls no object.
  await limitByUser(visit, "login", await cookieSessionId(visit));

  const returnTo = safeReturnTo(settings, visit.url.searchParams.get("return_to"));
  const asked = readAsked(visit.url.searchParams);
  const { provider: id, acr_values, max_age, ...hints } = asked;
  const isSilent = asked.prompt === "none";
  visit.retryUrl = loginPath({ return_to: returnTo, provider: id, acr_values, max_age });
  if (isSilent) checkNotLooping(visit);
  if (!id && providers.length > 1 && !isSilent) return chooser(visit, asked, returnTo);
  const provider = providers.find(({ settings }) => id === undefined || settings.id === id);
  if (!provider) throw new BffError(id ? "invalid_request" : "not_found", { detail: "There is no such provider." });

  const request: LoginRequest = {
    state: randomText(16),
    nonce: randomText(16),
    codeVerifier: generateRandomCodeVerifier(),
    startedAt: Date.now(),
    acr: acr_values?.split(" "),
    maxAgeSeconds: max_age === undefined ? undefined : Number(max_age),
  };
  const url = await authorizationUrl(provider, request, hints);
  await savePendingLogin(visit, {
    request,
    provider: provider.settings.id,
    sessionId: objects.newSessionId(),
    returnTo,
    isSilent,
  });
  return redirect(visit, url);
}

/** A login that the provider's side starts (OpenID Connect Core, section 4). */
export async function initiateLogin(visit: Visit): Promise<Response> {
  const { settings, providers } = visit.runtime;
  const parameters = await readParameters(visit);
  const provider = await findByIssuer(providers, parameters.get("iss"));
  if (!provider) throw new BffError("invalid_request", { detail: "iss is not the issuer of any provider." });
  const return_to = safeReturnTo(settings, parameters.get("target_link_uri"));
  return redirect(
    visit,
    loginPath({ provider: provider.settings.id, login_hint: parameters.get("login_hint") ?? undefined, return_to }),
  );
}

function readAsked(query: URLSearchParams): Asked {
  const given = Object.entries(FORMATS).flatMap(([name, format]) => {
    const [value, again] = query.getAll(name);
    if (again !== undefined || (value && !format.test(value)))
      throw new BffError("invalid_request", { detail: `${name} is not valid.` });
    return value ? [[name, value]] : [];
  });
  return Object.fromEntries(given);
}

function chooser(visit: Visit, asked: Asked, returnTo: string): Promise<Response> {
  const links = visit.runtime.settings.providers.map(({ id, name, issuer }) => ({
    label: name ?? new URL(issuer).host,
    href: loginPath({ ...asked, provider: id, return_to: returnTo }),
  }));
  return pageResponse(
    { kind: "choose_provider", title: "Sign in", message: "Choose how to sign in.", links },
    200,
    visit.renderPage,
  );
}
