import { createLocalJWKSet, decodeJwt, errors, type JWTVerifyOptions, type JWTVerifyResult, jwtVerify } from "jose";
import { SIGNING_ALGORITHMS } from "../base/algorithms.ts";
import { Cached, type Loaded } from "../base/cached.ts";
import { BffError } from "../base/errors.ts";
import { isObject, parseObject } from "../base/json.ts";
import { HOUR, MINUTE, SECOND } from "../base/time.ts";
import { discover, expectedIssuer, type Metadata, type Source, sameIssuer, tenantMatches } from "./discovery.ts";
import { bounded, outage, SHORT_TIMEOUT_MS } from "./http.ts";

export const CLOCK_TOLERANCE_SECONDS = 30;
const KEYS_FRESH_MS = 10 * MINUTE;
const KEYS_USABLE_MS = 24 * HOUR;
const RELOADS_PER_WINDOW = 2;
const RELOAD_WINDOW_MS = 30 * SECOND;

type KeySet = ReturnType<typeof createLocalJWKSet>;

/** Each kind has its own allowance of key reloads, so made-up tokens of one kind cannot hold up a login. */
type TokenKind = "id" | "logout" | "access";

/** Someone whose tokens we trust: its metadata and keys, kept as values, and the check of its signatures. */
export class Issuer {
  readonly #source: Source;
  readonly #metadata: Cached<Metadata>;
  readonly #keys = new Cached(() => this.#loadKeys());
  readonly #reloads: Record<TokenKind, number[]> = { id: [], logout: [], access: [] };

  /** With `jwksUri`, nothing is discovered. */
  constructor(source: Source, jwksUri?: string) {
    this.#source = source;
    const forever = Number.POSITIVE_INFINITY;
    const fixed = { value: { issuer: source.issuer, jwks_uri: jwksUri }, freshUntil: forever, usableUntil: forever };
    this.#metadata = new Cached(async () => (jwksUri ? fixed : discover(source)));
  }

  metadata(): Promise<Metadata> {
    return this.#metadata.get();
  }

  /** Asks the provider now, whatever is cached. */
  async isAnswering(): Promise<boolean> {
    await this.#metadata.reload();
    return !this.#metadata.isFailing;
  }

  /** Whether a claimed issuer is this one. It picks who checks a token, and is no check itself. */
  async goesBy(claimed: string): Promise<boolean> {
    const { issuer, tenants } = this.#source;
    if (!tenants) return sameIssuer(claimed, issuer);
    if (URL.parse(claimed)?.origin !== new URL(issuer).origin) return false;
    return sameIssuer(claimed, (await this.expected(claimed)) ?? "");
  }

  async expected(claimed: unknown): Promise<string | undefined> {
    return expectedIssuer(await this.metadata(), claimed, this.#source.tenants);
  }

  /** Whether tokens that name exactly this issuer are accepted. */
  async accepts(claimed: unknown): Promise<boolean> {
    return claimed !== undefined && (await this.expected(claimed)) === claimed;
  }

  /** Whether the claimed issuer is one of this issuer's tenants, but not a trusted one. */
  async isUnlistedTenant(claimed: unknown): Promise<boolean> {
    const isTenant = claimed !== undefined && expectedIssuer(await this.metadata(), claimed, ["*"]) === claimed;
    return isTenant && !(await this.expected(claimed));
  }

  /** Checks signature, issuer and times. A bad token throws a jose error; trouble with the provider, a BffError. */
  async verify(kind: TokenKind, jwt: string, options: JWTVerifyOptions): Promise<JWTVerifyResult> {
    const claims = decodeJwt(jwt);
    const issuer = await this.expected(claims.iss);
    if (!issuer || !tenantMatches(await this.metadata(), claims)) {
      throw new errors.JWTClaimValidationFailed("the token's tenant is not trusted", claims, "iss");
    }
    const checks = { algorithms: [...SIGNING_ALGORITHMS], clockTolerance: CLOCK_TOLERANCE_SECONDS, ...options, issuer };
    const keys = await this.#keys.get();
    try {
      return await verifyWithAny(jwt, keys, checks);
    } catch (error) {
      const isUnknownKey = error instanceof errors.JWKSNoMatchingKey;
      if (!isUnknownKey && !(error instanceof errors.JWSSignatureVerificationFailed)) throw error;
      await this.#keys.reload(() => this.#mayReload(kind));
      const newer = await this.#keys.get();
      if (newer !== keys) return verifyWithAny(jwt, newer, checks);
      if (isUnknownKey && this.#keys.isFailing) {
        throw new BffError("provider_unavailable", { reason: "jwks: cannot look for a new key" });
      }
      throw error;
    }
  }

  #mayReload(kind: TokenKind): boolean {
    const now = Date.now();
    const recent = this.#reloads[kind].filter((time) => time > now - RELOAD_WINDOW_MS);
    if (recent.length >= RELOADS_PER_WINDOW) return false;
    this.#reloads[kind] = [...recent, now];
    return true;
  }

  async #loadKeys(): Promise<Loaded<KeySet>> {
    const url = String((await this.metadata()).jwks_uri);
    const response = await bounded(this.#source.fetch, SHORT_TIMEOUT_MS)(url, {
      headers: { Accept: "application/json" },
    });
    const document = response.status === 200 ? parseObject(await response.text()) : undefined;
    if (!Array.isArray(document?.keys)) throw outage("jwks", response);
    const now = Date.now();
    const value = createLocalJWKSet({ keys: document.keys.filter(isObject) });
    return { value, freshUntil: now + KEYS_FRESH_MS, usableUntil: now + KEYS_USABLE_MS };
  }
}

/** A token without a key id may fit several keys. */
async function verifyWithAny(jwt: string, keys: KeySet, options: JWTVerifyOptions): Promise<JWTVerifyResult> {
  try {
    return await jwtVerify(jwt, keys, options);
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    for await (const key of error) {
      try {
        return await jwtVerify(jwt, key, options);
      } catch (keyError) {
        if (!(keyError instanceof errors.JWSSignatureVerificationFailed)) throw keyError;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

/** The first of the candidates that goes by the claimed issuer. */
export async function findByIssuer<Candidate extends { issuer: Issuer }>(
  candidates: Candidate[],
  claimed: unknown,
): Promise<Candidate | undefined> {
  if (typeof claimed !== "string") return undefined;
  for (const candidate of candidates) if (await candidate.issuer.goesBy(claimed)) return candidate;
  return undefined;
}
