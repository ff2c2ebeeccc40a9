// Each user's latest events, as an event stream.
const KEPT_EVENTS = 4;

export function createFeed() {
  const users = new Map();
  function feedOf(sub) {
    if (!users.has(sub)) users.set(sub, { events: [], listeners: new Set() });
    return users.get(sub);
  }

  function publish(sub, text) {
    const feed = feedOf(sub);
    feed.events = [{ at: Date.now(), text }, ...feed.events].slice(0, KEPT_EVENTS);
    for (const send of feed.listeners) send();
  }

  /** Each message is the whole list, so a reader that reconnects has missed nothing. */
  function stream(sub) {
    const feed = feedOf(sub);
    let send;
    const body = new ReadableStream({
      start(controller) {
        send = () => controller.enqueue(Buffer.from(`data: ${JSON.stringify(feed.events)}\n\n`));
        feed.listeners.add(send);
        send();
      },
      cancel: () => void feed.listeners.delete(send),
    });
    return new Response(body, { headers: { "Content-Type": "text/event-stream", "Cache-Control": "no-store" } });
  }

  return { publish, stream };
}
