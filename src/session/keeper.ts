import type { Failure } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { SECOND, secondsUntil, waitAtMost } from "../base/time.ts";
import type { Credential } from "../oidc/client-token.ts";
import { trustedUntil } from "./binding.ts";
import type { SessionHost } from "./host.ts";
import type { SessionRecord } from "./record.ts";
import { Refresher } from "./refresher.ts";
import * as rules from "./rules.ts";
import { Starter } from "./starter.ts";
import { SessionState } from "./state.ts";
import { type SessionView, viewOf } from "./view.ts";

/** What the request's cookies showed. The Worker has checked their signatures. */
export interface Shown {
  secret: string;
  /** When the device cookie expires; 0 without one. */
  provenUntil: number;
}

export interface Need {
  /** The request counts as use, and puts off the idle limit. */
  extend: boolean;
  /** Without one, nothing is refreshed. */
  token?: rules.TokenRequest;
}

export interface Live {
  type: "live";
  session: SessionView;
  scopes: string[];
  /** Neither is there when no token was asked for, or the session has no provider. */
  token?: Credential;
  tokenFailure?: Failure;
  /** A new cookie is waiting for this browser. */
  hasOffer: boolean;
  leaseMs: number;
}

export type Answer = Live | { type: "none" | "stolen" | "unproven" };

const CALLER_WAIT_MS = 10 * SECOND;

/** One session: what its Durable Object does, apart from being one. */
export class SessionKeeper {
  readonly state: SessionState;
  readonly starter: Starter;
  readonly #host: SessionHost;
  readonly #refresher: Refresher;
  /** The cookies that were still good when they asked to log out. */
  readonly #loggedOut = new Set<string>();

  constructor(host: SessionHost) {
    this.#host = host;
    this.state = new SessionState(host);
    this.starter = new Starter(host, this.state);
    this.#refresher = new Refresher(host, this.state);
  }

  /** The one call that a request makes. */
  async resolve(shown: Shown, need: Need): Promise<Answer> {
    const admitted = await this.#admit(shown, need.extend);
    if (admitted === "stolen" || admitted === "unproven") return { type: admitted };
    if (admitted && need.token) await this.#freshen(admitted, need.token);
    const record = admitted && (await this.state.live());
    return record ? this.#answer(record, shown, need.token) : { type: "none" };
  }

  /** The secret that this cookie should now be replaced with, if any. */
  async offer(secret: string): Promise<string | undefined> {
    const record = await this.state.live();
    return record && rules.offerFor(record.cookie, secret);
  }

  /** Gives the handle that leads on to the provider's logout. A second click gets the same one. */
  async logout(shown: Shown): Promise<string | undefined> {
    const admitted = await this.#admit(shown, false);
    const cookies = `${shown.secret} ${shown.provenUntil}`;
    if (typeof admitted === "object") this.#loggedOut.add(cookies);
    // A cookie away from its device may still end the session, but is not led on to the ID token. Nor is a retired one.
    await this.state.end(admitted === "unproven" ? "ended_by_user" : "logout");
    return this.#loggedOut.has(cookies) ? (await this.state.remnant())?.handle : undefined;
  }

  async describe(): Promise<SessionView | undefined> {
    const record = await this.state.live();
    return record && viewOf(this.#host.id, record, this.#host.settings.session);
  }

  async #admit(
    { secret, provenUntil }: Shown,
    extend: boolean,
  ): Promise<SessionRecord | "stolen" | "unproven" | undefined> {
    const { id, settings } = this.#host;
    const found = await this.state.live();
    if (!found) return undefined;
    if (Date.now() >= trustedUntil(found, provenUntil, settings.session)) {
      log("device_unproven", { session: id, user: found.userTag });
      return "unproven";
    }
    let isRetired = false;
    const record = await this.state.change((current) => {
      const now = Date.now();
      const cookie = rules.presented(current.cookie, secret, now, settings.session);
      isRetired = !cookie;
      if (!cookie) return current;
      const confirmed = cookie === current.cookie ? current : { ...current, cookie };
      return extend ? rules.seen(confirmed, now, settings.session) : confirmed;
    });
    if (!record || !isRetired) return record;
    if (await this.state.end("cookie_theft")) log("cookie_theft", { session: id, user: record.userTag });
    return "stolen";
  }

  /** The login's own token is always kept fresh too: that is how changed groups and a revoked grant reach us. */
  async #freshen(record: SessionRecord, request: rules.TokenRequest): Promise<void> {
    const now = Date.now();
    const alwaysWaits = record.grant && this.#host.provider(record.grant.provider)?.waitForRefresh;
    const awaited = [rules.LOGIN_TOKEN, request].flatMap((wanted) => {
      if (!rules.isDue(record, wanted, now)) return [];
      const renewal = this.#refresher.renew(wanted);
      return alwaysWaits || rules.isNearlySpent(record.tokens[rules.slotOf(wanted)], now) ? renewal : [];
    });
    if (awaited.length > 0) await waitAtMost(CALLER_WAIT_MS, Promise.all(awaited));
  }

  #answer(record: SessionRecord, { secret, provenUntil }: Shown, request?: rules.TokenRequest): Live {
    const { id, settings } = this.#host;
    const now = Date.now();
    const token = request && rules.usableToken(record, request, now);
    const tokenFailure = request && record.grant && !token ? whyNoToken(record, request, now) : undefined;
    const leaseMs = request && !tokenFailure ? rules.leaseMs(record, secret, request, now, settings.session) : 0;
    return {
      type: "live",
      session: viewOf(id, record, settings.session),
      scopes: token?.scopes ?? request?.scopes ?? record.tokens.access?.scopes ?? [],
      token: token && { value: token.value, dpopKey: token.isBound ? record.grant?.dpopKey : undefined },
      tokenFailure,
      hasOffer: rules.offerFor(record.cookie, secret) !== undefined,
      leaseMs: Math.min(leaseMs, trustedUntil(record, provenUntil, settings.session) - now),
    };
  }
}

function whyNoToken(record: SessionRecord, request: rules.TokenRequest, now: number): Failure {
  const backoff = rules.backoffOf(record, request, now);
  if (backoff) return { ...backoff.failure, retryAfterSeconds: secondsUntil(backoff.retryAt) };
  if (!rules.canRenew(record, request)) return { code: "provider_error", reason: "this token needs a refresh token" };
  return { code: "provider_unavailable", reason: "the refresh is still under way" };
}
