import { readText } from "../base/bytes.ts";
import { BffError } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export const SHORT_TIMEOUT_MS = 5 * SECOND;
const MAX_ANSWER_BYTES = 512 * 1024;
/** A request that timed out may still have been carried out, so it is not repeated at once. */
const PAUSE_AFTER_TIMEOUT_SECONDS = 5;
const MAX_RETRY_AFTER_SECONDS = 300;

/** Every call to a provider goes through this: no redirects, no cache, and a bound on the time and size of the answer. */
export function bounded(send: Fetch, timeoutMs: number): (url: string, init: object) => Promise<Response> {
  return async (url, init) => {
    const abort = new AbortController();
    const timer = setTimeout(() => abort.abort(), timeoutMs);
    try {
      const response = await send(url, { ...init, redirect: "manual", cache: "no-store", signal: abort.signal });
      const text = await readText(response, MAX_ANSWER_BYTES);
      if (text !== undefined) return new Response(text || null, response);
      abort.abort();
    } catch {
      const timedOut = abort.signal.aborted;
      throw new BffError("provider_unavailable", {
        reason: `${new URL(url).pathname}: ${timedOut ? "timed out" : "network failure"}`,
        retryAfterSeconds: timedOut ? PAUSE_AFTER_TIMEOUT_SECONDS : undefined,
      });
    } finally {
      clearTimeout(timer);
    }
    throw new BffError("provider_error", { reason: `${new URL(url).pathname}: answer over ${MAX_ANSWER_BYTES} bytes` });
  };
}

export function isOutage({ status }: Response): boolean {
  return status >= 500 || status === 429 || status === 408;
}

export function outage(what: string, response: Response): BffError {
  const header = response.headers.get("Retry-After") ?? "";
  const asked = /^\d+$/.test(header) ? Number(header) : Math.ceil((Date.parse(header) - Date.now()) / SECOND);
  return new BffError("provider_unavailable", {
    reason: `${what}: no usable answer, status ${response.status}`,
    retryAfterSeconds: asked > 0 ? Math.min(asked, MAX_RETRY_AFTER_SECONDS) : undefined,
  });
}

/** For an answer that the operator must act on. The text is both shown and logged. */
export function unusable(detail: string): BffError {
  return new BffError("provider_error", { detail, reason: detail });
}
