// Runs for the paths in public/_routes.json. The request goes on untouched, so the BFF sees this site's origin and cookies.
export const onRequest = ({ request, env }) => env.BFF_WORKER.fetch(request);
