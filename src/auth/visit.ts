import { readText } from "../base/bytes.ts";
import { BffError } from "../base/errors.ts";
import type { Runtime } from "../session/runtime.ts";
import type { PageRenderer } from "./pages.ts";

/** One request, with what the isolate knows and what has been learnt on the way to its answer. */
export interface Visit {
  readonly request: Request;
  readonly url: URL;
  readonly runtime: Runtime;
  readonly renderPage?: PageRenderer;
  waitUntil(work: Promise<unknown>): void;
  /** Cookies and other headers for the response, whichever response that turns out to be. */
  readonly addedHeaders: [name: string, value: string][];
  /** For the log. */
  userTag?: string;
  /** Where "Try again" on an error page leads. */
  retryUrl?: string;
}

const MAX_FORM_BYTES = 16 * 1024;

/**
 * A page being opened in a tab or window, as opposed to a frame, a subresource or a script's request. One that the
 * app's service worker passes on has lost its destination. No script can make such a request, or read its redirect.
 */
export function isNavigation({ headers }: Request): boolean {
  if (headers.get("Sec-Fetch-Mode") !== "navigate") return false;
  const destination = headers.get("Sec-Fetch-Dest") ?? "document";
  return destination === "document" || destination === "empty";
}

export function isPrefetch({ headers }: Request): boolean {
  return /prefetch|preview/i.test(headers.get("Sec-Purpose") ?? headers.get("Purpose") ?? headers.get("X-Moz") ?? "");
}

export function isWebSocket({ headers }: Request): boolean {
  return headers.get("Upgrade")?.toLowerCase() === "websocket";
}

export function isForm({ headers }: Request): boolean {
  return /^application\/x-www-form-urlencoded\s*(;|$)/i.test(headers.get("Content-Type") ?? "");
}

/** A POST's form fields, or the query of any other request. */
export async function readParameters({ request, url }: Visit): Promise<URLSearchParams> {
  const text = request.method !== "POST" ? url.search : isForm(request) ? await readText(request, MAX_FORM_BYTES) : "";
  if (text === undefined || text.length > MAX_FORM_BYTES) {
    throw new BffError("too_large", { detail: `The parameters may be at most ${MAX_FORM_BYTES} bytes.` });
  }
  return new URLSearchParams(text);
}

/** One Worker can answer on several host names, and the cookies belong to just one. */
export function checkHost({ request, url, runtime }: Visit): void {
  const { appUrl } = runtime.settings;
  if (url.origin === appUrl) return;
  // A tunnel to a development server ends TLS before the Worker sees the request.
  if (request.headers.get("X-Forwarded-Proto") === "https" && `https://${url.host}` === appUrl) return;
  throw new BffError("wrong_host", {
    detail: `This app is served from ${appUrl}.`,
    redirectUrl: appUrl + url.pathname + url.search,
  });
}

/** Awaits work that must finish even if the caller hangs up. */
export function seeThrough<Result>(visit: Visit, work: Promise<Result>): Promise<Result> {
  visit.waitUntil(work.catch(() => {}));
  return work;
}
