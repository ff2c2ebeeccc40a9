import { BffError } from "../base/errors.ts";
import { logoutUrl } from "../oidc/logout.ts";
import type { Resolution } from "../session/sessions.ts";
import { CSRF_COOKIE, clearCookie, DEVICE_COOKIE, readCookie, SESSION_COOKIE, sessionCookies } from "./cookies.ts";
import { CSRF_FIELD, CSRF_HEADER, csrfToken, isForeign } from "./csrf.ts";
import { cookieSessionId, identify, PEEK, peek } from "./identify.ts";
import { type Page, pageResponse } from "./pages.ts";
import { limitByAddress, limitByUser } from "./rate-limit.ts";
import { json, redirect } from "./responses.ts";
import { isForm, isNavigation, isPrefetch, readParameters, seeThrough, type Visit } from "./visit.ts";

export async function logout(visit: Visit): Promise<Response> {
  const { request, runtime } = visit;
  await limitByAddress(visit, "logout");
  if (isForeign(visit)) throw new BffError("csrf_origin");
  await identify(visit, PEEK, "token", (await readParameters(visit)).get(CSRF_FIELD));
  await limitByUser(visit, "logout", visit.userTag);

  const handle = await seeThrough(visit, runtime.sessions.logout(sessionCookies(visit)));
  clearSessionCookies(visit);
  // The provider's logout URL holds the ID token, so scripts get only a handle that stands for it.
  const { appUrl, signedOutUrl } = runtime.settings;
  const next = handle ? `${appUrl}/auth/logout/continue?handle=${handle}` : signedOutUrl;
  const isFormPost = isNavigation(request) || (isForm(request) && !request.headers.has(CSRF_HEADER));
  return isFormPost ? redirect(visit, next) : json({ logoutUrl: next });
}

export function clearSessionCookies(visit: Visit): void {
  clearCookie(visit, SESSION_COOKIE);
  clearCookie(visit, CSRF_COOKIE);
  // Without it the browser asks for a new one, and learns that the binding has ended.
  if (readCookie(visit, DEVICE_COOKIE)) clearCookie(visit, DEVICE_COOKIE);
}

export async function continueLogout(visit: Visit): Promise<Response> {
  const { sessions, providers, settings } = visit.runtime;
  // A script or a frame that followed this redirect could read the ID token from where it ends up.
  if (!isNavigation(visit.request)) throw new BffError("navigation_required");
  if (isPrefetch(visit.request)) throw new BffError("prefetch_refused");
  const remnant = await sessions.takeRemnant(visit.url.searchParams.get("handle") ?? undefined);
  const provider = providers.find((candidate) => candidate.settings.id === remnant?.provider);
  const atProvider = remnant && provider && (await logoutUrl(provider, remnant.idToken));
  return redirect(visit, atProvider ?? settings.signedOutUrl);
}

export async function confirmLogout(visit: Visit): Promise<Response> {
  const caller = await identify(visit, PEEK);
  if (caller.type === "anonymous" && mayHideCookies(visit)) {
    const links = [
      { label: "Continue", href: "/auth/logout" },
      { label: "Go to the app", href: "/" },
    ];
    const message = "Continue to sign out of this app.";
    return pageResponse({ kind: "confirm_logout", title: "Sign out", message, links }, 200, visit.renderPage);
  }
  const id = isLeftToEnd(caller) && (await cookieSessionId(visit));
  if (!id) return redirect(visit, visit.runtime.settings.signedOutUrl);
  const page: Page = {
    kind: "confirm_logout",
    title: "Sign out",
    message: "Do you want to sign out of this app?",
    form: {
      label: "Sign out",
      action: "/auth/logout",
      fields: [[CSRF_FIELD, await csrfToken(visit, id)]],
    },
    links: [{ label: "Stay signed in", href: "/" }],
  };
  return pageResponse(page, 200, visit.renderPage);
}

/** A bound session lives on while its device cookie is missing, and can still be ended. */
function isLeftToEnd({ type }: Resolution): boolean {
  return type === "live" || type === "unproven";
}

/** A link from another site comes without Strict cookies, whether or not there is a session. */
function mayHideCookies({ request, runtime }: Visit): boolean {
  return runtime.settings.session.sameSite === "strict" && request.headers.get("Sec-Fetch-Site") === "cross-site";
}

export async function signedOut(visit: Visit): Promise<Response> {
  // This page must never tell a signed-in user otherwise.
  if (isLeftToEnd(await peek(visit))) return redirect(visit, "/auth/logout");
  const links = [
    { label: "Sign in again", href: "/auth/login" },
    { label: "Go to the app", href: "/" },
  ];
  return pageResponse(
    { kind: "signed_out", title: "Signed out", message: "You are signed out of this app.", links },
    200,
    visit.renderPage,
  );
}
