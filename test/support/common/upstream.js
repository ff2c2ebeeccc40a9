// An API behind the BFF. It records each request, and echoes it unless told otherwise.

function describe(request) {
  const { pathname, search } = new URL(request.url);
  return {
    method: request.method,
    url: request.url,
    path: pathname + search,
    headers: Object.fromEntries(request.headers),
  };
}

export async function echo(request) {
  return Response.json({ ...describe(request), body: new TextDecoder().decode(await request.arrayBuffer()) });
}

export function createUpstream(url, defaultHandler = echo) {
  let handler = defaultHandler;
  const requests = [];
  return {
    url,
    requests,
    /** Sets the Request-to-Response function; without one, goes back to echoing. Throwing drops the connection. */
    respond(replacement = defaultHandler) {
      handler = replacement;
    },
    async fetch(input, init) {
      const request = init || !(input instanceof Request) ? new Request(input, init) : input;
      const record = { ...describe(request), cache: request.cache, redirect: request.redirect, aborted: false };
      requests.push(record);
      request.signal.addEventListener("abort", () => {
        record.aborted = true;
      });
      return handler(request);
    },
  };
}
