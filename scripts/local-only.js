/** Environment variables that keep wrangler and Miniflare from contacting Cloudflare or the npm registry. */
export const LOCAL_ONLY = {
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_HIDE_BANNER: "true",
};
