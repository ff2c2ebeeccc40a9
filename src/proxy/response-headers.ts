import { isOwnCookie } from "../auth/cookies.ts";
import { isUnder } from "../base/urls.ts";
import type { Route } from "../config/settings.ts";
import { hopByHopTest } from "./request-headers.ts";

/** These outrank Cache-Control in the caches that read them. */
const FOR_SHARED_CACHES = ["CDN-Cache-Control", "Cloudflare-CDN-Cache-Control", "Surrogate-Control"];

interface Context {
  appUrl: string;
  route: Route;
  upstreamUrl: string;
  /** The upstream's own CORS headers may stand. */
  keepsCors: boolean;
}

/** The upstream's headers, less all that would speak for us. */
export function downstreamHeaders(upstream: Headers, context: Context): Headers {
  const headers = new Headers();
  const isHopByHop = hopByHopTest(upstream);
  for (const [name, value] of upstream) {
    if (isHopByHop(name) || speaksForUs(name, value)) continue;
    if (name.startsWith("access-control-") && !context.keepsCors) continue;
    headers.append(name, name === "location" || name === "content-location" ? mapLocation(value, context) : value);
  }
  return headers;
}

function speaksForUs(name: string, value: string): boolean {
  if (name === "clear-site-data") return /"(cookies|\*)"/.test(value);
  if (name !== "set-cookie") return /^(bff-|dpop-nonce$|(secure|sec)-session-)/.test(name);
  // A cookie without a name is sent back as its bare value, which could spell any name.
  const cookieName = /^([^=;]*)=/.exec(value)?.[1]?.trim();
  return !cookieName || isOwnCookie(cookieName);
}

function mapLocation(location: string, { appUrl, route, upstreamUrl }: Context): string {
  const { origin, path } = route.upstream;
  const url = URL.parse(location, upstreamUrl);
  // By host: an upstream behind its own TLS proxy often writes http for https.
  if (url?.host !== new URL(origin).host || !isUnder(url.pathname, path)) return location;
  return appUrl + route.prefix + url.pathname.slice(path.length) + url.search + url.hash;
}

/** No shared cache may keep the response, and the browser's may not show it to the next user. */
export function markPrivate(headers: Headers): void {
  const directives = headers.get("Cache-Control")?.match(/([^,"]|"[^"]*")+/g) ?? ["no-cache"];
  const kept = directives
    .map((directive) => directive.trim())
    .filter((directive) => !/^(public|private|s-maxage|$)/i.test(directive));
  headers.set("Cache-Control", ["private", ...kept].join(", "));
  headers.append("Vary", "Cookie");
  for (const name of FOR_SHARED_CACHES) headers.delete(name);
}
