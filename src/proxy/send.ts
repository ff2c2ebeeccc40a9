// One request to an upstream, with a limit on the wait for its response headers.
import { BffError, summarize } from "../base/errors.ts";
import { SECOND } from "../base/time.ts";
import type { Fetch } from "../oidc/http.ts";

const READ_BYTES = 16 * 1024;
/** Each read costs CPU time, so the rest of a large upload goes on in larger pieces. */
const UNBATCHED_BYTES = 1024 * 1024;
const BATCH_BYTES = 256 * 1024;

interface Clock {
  restart(): void;
  pause(): void;
}

interface Reader {
  read(into: Uint8Array, options: { min: number }): Promise<{ done: boolean; value?: Uint8Array }>;
  cancel(reason: unknown): Promise<void>;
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
      if (timer !== null) clearTimeout(timer);
      if (isAnswered) return;
      timer = setTimeout(() => {
        timedOut = true;
        abort.abort();
      }, timeoutSeconds * SECOND);
    },
  };

  try {
    clock.restart();
    const body = hasBody(request) ? watchUpload(request, clock) : null;
    return await via(url, {
      method: request.method,
      headers,
      body,
      redirect: "manual",
      cache: "no-store",
      // The browser going away cancels the upstream request, also once its response is streaming.
      signal: AbortSignal.any([request.signal, abort.signal]),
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

export function hasBody(request: Request): boolean {
  const { method } = request;
  return (
    method !== "GET" && method !== "HEAD" && request.body !== null && request.headers.get("Content-Length") !== "0"
  );
}

/** The same bytes, with the length kept if there was one. */
function watchUpload(request: Request, clock: Clock): ReadableStream {
  const header = request.headers.get("Content-Length");
  const length = header === null ? undefined : Number(header);
  const { readable, writable } = length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
  const [reader, writer] = [readerOf(request.body as ReadableStream), writable.getWriter()];
  // The failure then shows in the fetch.
  pump(reader, writer, length, clock).catch((error) => Promise.allSettled([reader.cancel(error), writer.abort(error)]));
  return readable;
}

/** The clock runs while we wait for the upstream, and stands still while we wait for the browser. */
async function pump(
  reader: Reader,
  writer: WritableStreamDefaultWriter,
  length: number | undefined,
  clock: Clock,
): Promise<void> {
  let spare: ArrayBufferLike | undefined;
  for (let sent = 0; ; ) {
    const size = sent < UNBATCHED_BYTES ? READ_BYTES : BATCH_BYTES;
    // Without a length it may be a live stream, whose bytes must not wait for more.
    const min = length === undefined || sent < UNBATCHED_BYTES ? 1 : Math.max(1, Math.min(size, length - sent));
    const into = spare?.byteLength === size ? new Uint8Array(spare) : new Uint8Array(size);
    clock.pause();
    const { done, value } = await reader.read(into, { min }).finally(clock.restart);
    sent += value?.byteLength ?? 0;
    if (value?.byteLength) await writer.write(value);
    if (done) return writer.close();
    // A buffer of ours is free again once written. Using a new one each time would pile up garbage.
    spare = reader instanceof ReadableStreamBYOBReader ? value?.buffer : undefined;
  }
}

/** A body that the app's own code made may not be a byte stream. Its reader ignores the sizes that we ask for. */
function readerOf(body: ReadableStream): Reader {
  try {
    return body.getReader({ mode: "byob" });
  } catch {
    return body.getReader();
  }
}
