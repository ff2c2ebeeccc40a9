// One request to an upstream, with a limit on the wait for its response headers.
import { BffError, summarize } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Fetch } from "../oidc/http.ts";

/** Up to here, each chunk of an upload restarts the clock. The rest is piped by the runtime, which costs no CPU time. */
const WATCHED_UPLOAD_BYTES = 1024 * 1024;

interface Clock {
  restart(): void;
  pause(): void;
}

export async function send(
  via: Fetch,
  url: string,
  headers: Headers,
  request: Request,
  timeoutSeconds: number,
): Promise<Response> {
  const abort = new AbortController();
  let timer: ReturnType<typeof setTimeout> | null = null;
  let [isAnswered, timedOut] = [false, false];
  const clock: Clock = {
    pause: () => clearTimeout(timer),
    restart() {
      clearTimeout(timer);
      if (isAnswered) return;
      timer = setTimeout(() => {
        timedOut = true;
        abort.abort();
      }, timeoutSeconds * SECOND);
    },
  };
  // The browser going away cancels the upstream request, also once its response is streaming.
  if (request.signal.aborted) abort.abort();
  request.signal.addEventListener("abort", () => abort.abort());

  try {
    clock.restart();
    const body = hasBody(request) ? watchUpload(request, clock) : null;
    return await via(url, {
      method: request.method,
      headers,
      body,
      redirect: "manual",
      cache: "no-store",
      signal: abort.signal,
    });
  } catch (error) {
    if (timedOut) throw new BffError("upstream_timeout");
    throw new BffError("upstream_unreachable", {
      reason: request.signal.aborted ? "the caller went away" : summarize(error),
    });
  } finally {
    isAnswered = true;
    clock.pause();
  }
}

export function hasBody({ method, body, headers }: Request): boolean {
  return body !== null && method !== "GET" && method !== "HEAD" && headers.get("Content-Length") !== "0";
}

/** The same bytes, as they come, with the length kept if there was one. */
function watchUpload(request: Request, clock: Clock): ReadableStream {
  const length = request.headers.get("Content-Length");
  const { readable, writable } =
    length === null ? new IdentityTransformStream() : new FixedLengthStream(Number(length));
  // A failure on either side has already failed the other, and so shows in the fetch.
  pump(request.body as ReadableStream<Uint8Array>, writable, clock).catch(() => {});
  return readable;
}

async function pump(source: ReadableStream<Uint8Array>, sink: WritableStream, clock: Clock): Promise<void> {
  const [reader, writer] = [source.getReader(), sink.getWriter()];
  try {
    for (let sent = 0; sent < WATCHED_UPLOAD_BYTES; ) {
      const { done, value } = await reader.read();
      if (done) return await writer.close();
      await writer.write(value);
      sent += value.byteLength;
      clock.restart();
    }
  } catch (error) {
    await Promise.allSettled([reader.cancel(error), writer.abort(error)]);
    return;
  }
  reader.releaseLock();
  writer.releaseLock();
  clock.pause();
  await source.pipeTo(sink).finally(clock.restart);
}
