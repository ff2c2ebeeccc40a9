import type { Visit } from "./visit.ts";

/** On every response that we make ourselves. */
export const OWN_HEADERS = {
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
  "Referrer-Policy": "no-referrer",
};

export function json(body: unknown): Response {
  return Response.json(body, { headers: OWN_HEADERS });
}

export function empty(status: number): Response {
  return new Response(null, { status, headers: OWN_HEADERS });
}

export function redirect({ request, runtime }: Visit, target: string): Response {
  const headers = { ...OWN_HEADERS, Location: new URL(target, runtime.settings.appUrl).href };
  return new Response(null, { status: request.method === "POST" ? 303 : 302, headers });
}

export function loginPath(parameters: Record<string, string | number | undefined>): string {
  const given = Object.entries(parameters).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, String(value)]],
  );
  return `/auth/login?${new URLSearchParams(given)}`;
}
