import type * as oauth from "oauth4webapi";
import type { Loaded } from "../base/cached.ts";
import { asText, type JsonObject, parseObject } from "../base/json.ts";
import { HOUR } from "../base/time.ts";
import { DISCOVERY_PATH, withoutTrailingSlash } from "../base/urls.ts";
import { bounded, type Fetch, isOutage, outage, SHORT_TIMEOUT_MS, unusable } from "./http.ts";

export type Metadata = oauth.AuthorizationServer;

export interface Source {
  issuer: string;
  discoveryUrl?: string;
  /** For an issuer that is a template over tenants: the ids that are trusted, or "*". */
  tenants?: string[];
  allowHttp: boolean;
  fetch: Fetch;
}

const TENANT = "{tenantid}";
const GUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const ENDPOINT =
  /^(jwks_uri|(authorization|token|userinfo|revocation|end_session|pushed_authorization_request)_endpoint)$/;

export async function discover(source: Source): Promise<Loaded<Metadata>> {
  const url = source.discoveryUrl ?? withoutTrailingSlash(source.issuer) + DISCOVERY_PATH;
  const response = await bounded(source.fetch, SHORT_TIMEOUT_MS)(url, { headers: { Accept: "application/json" } });
  if (isOutage(response)) throw outage("discovery", response);
  const document = response.status === 200 ? parseObject(await response.text()) : undefined;
  const issuer = asText(document?.issuer);
  if (!document || !issuer) {
    throw unusable(`${url} is not a discovery document (status ${response.status}). Check the issuer setting.`);
  }
  if (!isExpected(issuer, source)) {
    throw unusable(`The issuer is set to "${source.issuer}", but the provider calls itself "${issuer.slice(0, 200)}".`);
  }
  checkEndpoints(document, source);
  const now = Date.now();
  return { value: { ...document, issuer } as Metadata, freshUntil: now + HOUR, usableUntil: Number.POSITIVE_INFINITY };
}

/** A trailing slash is forgiven here. From then on only the provider's own spelling is used. */
function isExpected(discovered: string, { issuer, tenants }: Source): boolean {
  const names = tenants ? ["common", "organizations"].map((name) => discovered.replace(TENANT, name)) : [discovered];
  return names.some((name) => sameIssuer(name, issuer));
}

export function sameIssuer(a: string, b: string): boolean {
  return issuerName(a) === issuerName(b);
}

/** One spelling of an issuer, for finding things by. Tokens are still checked against the exact one. */
export function issuerName(issuer: string): string {
  return withoutTrailingSlash(URL.parse(issuer)?.href ?? issuer);
}

function checkEndpoints(document: JsonObject, source: Source): void {
  if (!document.jwks_uri) throw unusable("The provider's discovery document has no jwks_uri.");
  for (const [name, value] of Object.entries(document)) {
    if (!ENDPOINT.test(name) || !value) continue;
    const protocol = URL.parse(String(value))?.protocol;
    if (protocol !== "https:" && !(protocol === "http:" && source.allowHttp)) {
      throw unusable(`The provider's ${name} is not an https URL.`);
    }
  }
}

/**
 * The issuer that a token claiming `claimed` must be checked against. It is the discovered one, unless that is a
 * template and the claim fills it with a trusted tenant.
 */
export function expectedIssuer(metadata: Metadata, claimed: unknown, tenants: string[] = []): string | undefined {
  const [before = "", after] = metadata.issuer.split(TENANT);
  if (after === undefined) return metadata.issuer;
  const tenant = asText(claimed)?.slice(before.length, before.length + 36) ?? "";
  const isTrusted = GUID.test(tenant) && tenants.some((trusted) => trusted === "*" || trusted.toLowerCase() === tenant);
  return isTrusted ? before + tenant + after : undefined;
}

/** A token from a template issuer must also name, in `tid`, the tenant that its issuer does. */
export function tenantMatches(metadata: Metadata, claims: JsonObject): boolean {
  return !metadata.issuer.includes(TENANT) || metadata.issuer.replace(TENANT, () => String(claims.tid)) === claims.iss;
}
