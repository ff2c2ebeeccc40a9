// The least that a Worker can do to proxy /api.
export default {
  fetch(request, env) {
    const { pathname, search } = new URL(request.url);
    return fetch(env.API_URL + pathname.slice("/api".length) + search, request);
  },
};
