// The BFF inside someone else's Hono app.
import type { Context, MiddlewareHandler } from "hono";
import { type App, handle, type Incoming, serve } from "./app.ts";
import { offerRotation } from "./auth/identify.ts";
import { type LocalUser, startLocalSession } from "./auth/local-login.ts";
import { redirect } from "./auth/responses.ts";
import { safeReturnTo } from "./auth/return-to.ts";
import { checkHost } from "./auth/visit.ts";
import type { GuardInput } from "./config/schema.ts";
import { guard, readGuard, type SessionVariables, variablesOf } from "./proxy/guard.ts";
import { markPrivate } from "./proxy/response-headers.ts";

export function middleware(app: App): MiddlewareHandler {
  return async (c, next) => (await handle(app, incoming(c), serve)) ?? next();
}

export function requireSession(app: App, options?: GuardInput): MiddlewareHandler<{ Variables: SessionVariables }> {
  const policy = readGuard(options);
  return async (c, next) => {
    c.res = await handle(app, incoming(c), async (visit) => {
      const caller = await guard(visit, policy);
      const { user, sessionId, accessToken } = variablesOf(caller);
      c.set("user", user);
      c.set("sessionId", sessionId);
      c.set("accessToken", accessToken);
      await next();
      // A copy, because the headers of a fetched response cannot be changed.
      const response = new Response(c.res.body, c.res);
      c.res = undefined;
      markPrivate(response.headers);
      if (!response.webSocket) await offerRotation(visit, caller);
      return response;
    });
  };
}

export function startSession(app: App, c: Context, user: LocalUser, returnTo?: string): Promise<Response> {
  return handle(app, incoming(c), async (visit) => {
    checkHost(visit);
    await startLocalSession(visit, user);
    return redirect(visit, safeReturnTo(visit.runtime.settings, returnTo));
  });
}

function incoming(c: Context): Incoming {
  return { request: c.req.raw, env: c.env, ctx: { waitUntil: (work) => c.executionCtx.waitUntil(work) } };
}
