// Every proxied request takes these steps, in this order.
import { allowOrigin, isListedOrigin, isPreflight, preflightResponse } from "../auth/cors.ts";
import { errorResponse } from "../auth/error-response.ts";
import { offerRotation } from "../auth/identify.ts";
import { limitByAddress, limitByUser } from "../auth/rate-limit.ts";
import { checkHost, type Visit } from "../auth/visit.ts";
import { BffError } from "../base/errors.ts";
import type { Route } from "../config/settings.ts";
import { type Caller, identifyCaller } from "./caller.ts";
import { credentialFor } from "./credential.ts";
import { forward, upstreamUrlOf } from "./forward.ts";
import { checkPath, findRoute } from "./match.ts";
import { upstreamHeaders } from "./request-headers.ts";
import { cleanResponseHeaders, markPrivate } from "./response-headers.ts";
import { applyRules } from "./rules.ts";
import { isStream, relay } from "./streams.ts";

/** Undefined if no route matches. */
export async function serveRoute(visit: Visit): Promise<Response | undefined> {
  const route = findRoute(visit.runtime.settings.routes, visit.url.pathname);
  if (!route) return undefined;
  const response = await proxy(visit, route).catch((error) => errorResponse(visit, error));
  allowOrigin(visit, response, route.bearer !== "refuse");
  return response;
}

async function proxy(visit: Visit, route: Route): Promise<Response> {
  const { request, url, runtime } = visit;
  checkHost(visit);
  checkPath(runtime.settings.routes, route, url.pathname);
  if (isPreflight(request) && !leavesCorsToUpstream(visit, route)) return preflightResponse(request);
  checkMethod(route, request.method);

  const caller = await identifyCaller(visit, route);
  if (caller.type === "live" || caller.type === "bearer") applyRules(visit, route, caller);
  if (route.rateLimitBinding) await applyRateLimit(visit, route.prefix, route.rateLimitBinding);
  const credential = await credentialFor(runtime, route, caller);
  const upstream = await forward(visit, route, upstreamHeaders(visit, route, caller), credential);
  return respond(visit, route, caller, upstream);
}

async function respond(visit: Visit, route: Route, caller: Caller, upstream: Response): Promise<Response> {
  const { settings, objects } = visit.runtime;
  const isRelayed = caller.type === "live" && isStream(upstream);
  const response = isRelayed
    ? await relay(objects, caller.session.id, upstream)
    : new Response(upstream.body, upstream);
  const { headers } = response;
  const keepsCors = leavesCorsToUpstream(visit, route);
  cleanResponseHeaders(headers, {
    appUrl: settings.appUrl,
    route,
    upstreamUrl: upstreamUrlOf(visit, route),
    keepsCors,
  });
  if (route.auth !== "none" || caller.type !== "anonymous") markPrivate(headers);
  if (caller.type === "live" && caller.offer && !response.webSocket) await offerRotation(visit, caller);
  return response;
}

/** A server answers TRACE with the request that it got, which would hand the token to whoever holds the cookie. */
function checkMethod({ methods }: Route, method: string): void {
  if (method !== "TRACE" && (methods?.includes(method) ?? true)) return;
  const Allow = methods?.join(", ") ?? "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
  throw new BffError("method_not_allowed", { headers: { Allow } });
}

function applyRateLimit(visit: Visit, prefix: string, binding: string): Promise<void> {
  return visit.userTag ? limitByUser(visit, prefix, visit.userTag, binding) : limitByAddress(visit, prefix, binding);
}

/** Only where nothing depends on who calls. */
function leavesCorsToUpstream(visit: Visit, route: Route): boolean {
  return route.auth === "none" && route.bearer === "refuse" && !isListedOrigin(visit);
}
