import { allowOrigin, isPreflight, preflightResponse } from "../auth/cors.ts";
import { json } from "../auth/responses.ts";
import type { Visit } from "../auth/visit.ts";
import { isUnder } from "../base/urls.ts";
import { trustedIssuers } from "./bearer.ts";
import { findRoute } from "./match.ts";
import { RESOURCE_METADATA_PATH } from "./rules.ts";

/** The RFC 9728 document of a route that verifies bearer tokens. MCP clients find the provider through it. */
export function serveResourceMetadata(visit: Visit): Response | undefined {
  const { request, url, runtime } = visit;
  if (!isUnder(url.pathname, RESOURCE_METADATA_PATH) || !(request.method === "GET" || isPreflight(request)))
    return undefined;
  const path = url.pathname.slice(RESOURCE_METADATA_PATH.length);
  const route = findRoute(runtime.settings.routes, path);
  if (route?.bearer !== "verify") return undefined;
  const response = isPreflight(request)
    ? preflightResponse(request)
    : json({
        resource: runtime.settings.appUrl + path,
        authorization_servers: trustedIssuers(route, runtime).map((trusted) => trusted.url),
        scopes_supported: route.require.scopes,
        bearer_methods_supported: ["header"],
      });
  allowOrigin(visit, response, true);
  return response;
}
