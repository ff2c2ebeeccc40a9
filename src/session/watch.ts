import { SECOND, sleep } from "../base/time.ts";
import type { Objects } from "./objects.ts";

/** WebSocket close codes: 401 in the range for applications, and the registered "try again later". */
export const SESSION_ENDED = 4401;
export const TRY_AGAIN_LATER = 1013;
/** Keeps a socket that drops at once from being reopened in a tight loop. */
const MIN_RECONNECT_INTERVAL_MS = SECOND / 4;

/**
 * Calls `onEnd` with a close code when the session ends, or when we can no longer tell. Gives the function that stops
 * watching, or undefined if the session has already ended.
 */
export async function watchSession(
  objects: Pick<Objects, "watch">,
  id: string,
  onEnd: (code: number) => void,
): Promise<(() => void) | undefined> {
  let socket: WebSocket | undefined;
  let isOver = false;

  const stop = (): void => {
    isOver = true;
    if (socket) closeQuietly(socket);
  };
  const finish = (code: number): void => {
    if (!isOver) onEnd(code);
    stop();
  };
  // By id, because the cookie may have rotated since the stream opened.
  const connect = async (): Promise<boolean> => {
    socket = await objects.watch(id);
    if (!socket) return false;
    const openedAt = Date.now();
    let hasDropped = false;
    const onDrop = async (code?: number): Promise<void> => {
      if (hasDropped || isOver) return;
      hasDropped = true;
      if (code === SESSION_ENDED) return finish(code);
      await sleep(Math.max(0, openedAt + MIN_RECONNECT_INTERVAL_MS - Date.now()));
      await connect().then(
        (isLive) => isLive || finish(SESSION_ENDED),
        () => finish(TRY_AGAIN_LATER),
      );
    };
    socket.addEventListener("close", (event) => void onDrop(event.code));
    socket.addEventListener("error", () => void onDrop());
    socket.accept();
    if (isOver) stop();
    return true;
  };
  return (await connect()) ? stop : undefined;
}

export function closeQuietly(socket: WebSocket, code?: number, reason?: string): void {
  try {
    if (code === undefined) socket.close();
    else socket.close(code, reason);
  } catch {
    // It is already closed.
  }
}
