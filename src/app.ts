// The way of a request through the BFF. Start reading here.
import { errorResponse } from "./auth/error-response.ts";
import type { PageRenderer } from "./auth/pages.ts";
import { serveAuth } from "./auth/routes.ts";
import type { Visit } from "./auth/visit.ts";
import { isUnder } from "./base/urls.ts";
import type { Env } from "./config/settings.ts";
import { serveRoute } from "./proxy/pipeline.ts";
import { serveResourceMetadata } from "./proxy/resource-metadata.ts";
import type { Runtime } from "./session/runtime.ts";

export interface App {
  load(env: Env): Runtime;
  renderPage?: PageRenderer;
}

export interface Incoming {
  request: Request;
  env: unknown;
  ctx: { waitUntil(work: Promise<unknown>): void };
}

/** Undefined if the path is not ours. Nothing under /auth is ever forwarded, even by a route for the root. */
export async function serve(visit: Visit): Promise<Response | undefined> {
  if (isUnder(visit.url.pathname, "/auth")) return serveAuth(visit);
  return serveResourceMetadata(visit) ?? serveRoute(visit);
}

/** Does some work for a request, turns what it throws into a response, and adds the cookies that it set. */
export async function handle<Result extends Response | undefined>(
  { load, renderPage }: App,
  { request, env, ctx }: Incoming,
  work: (visit: Visit) => Promise<Result>,
): Promise<Result | Response> {
  const url = new URL(request.url);
  let visit: Visit | undefined;
  try {
    const waitUntil = (promise: Promise<unknown>): void => ctx.waitUntil(promise);
    visit = { request, url, runtime: load(env as Env), renderPage, waitUntil, addedHeaders: [] };
    const response = await work(visit);
    for (const [name, value] of visit.addedHeaders) response?.headers.append(name, value);
    return response;
  } catch (error) {
    return errorResponse(visit ?? { request, url, renderPage }, error);
  }
}
