// The runtime's share of our cost: the calls that a safe proxy must make, with no session, checks or settings behind them.
const REMOVED = ["cookie", "host", "cf-connecting-ip"];
const ADDED = ["X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "BFF-Session-Id", "Authorization"];
const VALUE = "a".repeat(43);

export default {
  async fetch(request, env) {
    const { pathname, search } = new URL(request.url);
    const headers = new Headers(request.headers);
    const names = [];
    headers.forEach((_, name) => void names.push(name));
    for (const name of names) if (REMOVED.includes(name)) headers.delete(name);
    for (const name of ADDED) headers.set(name, VALUE);

    const abort = new AbortController();
    const timer = setTimeout(() => abort.abort(), 30_000);
    const signal = AbortSignal.any([request.signal, abort.signal]);
    const url = env.API_URL + pathname.slice("/api".length) + search;
    const upstream = await fetch(url, { headers, redirect: "manual", cache: "no-store", signal });
    clearTimeout(timer);

    const response = new Response(upstream.body, upstream);
    response.headers.forEach((_, name) => void names.push(name));
    response.headers.set("Cache-Control", "private, no-cache");
    response.headers.append("Vary", "Cookie");
    return response;
  },
};
