import { randomText } from "../base/bytes.ts";
import { summarize } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { MINUTE, SECOND, waitAtMost } from "../base/time.ts";
import type { SessionHost } from "./host.ts";
import type { Remnant, SessionRecord, Stored } from "./record.ts";
import { endsAt } from "./rules.ts";
import { Vault } from "./vault.ts";

/**
 * Why a session ends, and whether its token is then revoked at the provider. Revoking can take a whole grant with it,
 * which a newer session in the same browser may share, so it is kept for the ends that somebody meant.
 */
const REVOKES = {
  logout: true,
  ended_by_user: true,
  ended_by_operator: true,
  provider_logout: true,
  cookie_theft: true,
  no_longer_allowed: true,
  replaced: false,
  over_limit: false,
  expired: false,
  login_abandoned: false,
  refresh_refused: false,
  refresh_outcome_unknown: false,
} as const;

export type EndReason = keyof typeof REVOKES;

const REMNANT_MS = MINUTE;
/** The clean-up goes on after this, but a slow provider does not hold up a logout. */
const CLEAN_UP_WAIT_MS = SECOND;

/** The record's life: it is created once, changed only while it exists, and ended in one place. */
export class SessionState {
  readonly #host: SessionHost;
  readonly #vault: Vault<Stored>;
  #endedFor?: EndReason;

  constructor(host: SessionHost) {
    this.#host = host;
    this.#vault = new Vault(host, (stored) => ({
      wakeAt: stored.kind === "session" ? endsAt(stored, host.settings.session) : stored.expiresAt,
      keepUntil: stored.expiresAt,
    }));
  }

  async isUnused(): Promise<boolean> {
    return !this.#endedFor && !(await this.#vault.read());
  }

  async create(record: SessionRecord): Promise<void> {
    await this.#vault.update((stored) => stored ?? record);
  }

  /** The session as it is now. Expiry is decided here, on every read; the alarm only makes sure that a read happens. */
  async live(): Promise<SessionRecord | undefined> {
    const stored = await this.#vault.read();
    if (stored?.kind !== "session") return undefined;
    if (Date.now() >= endsAt(stored, this.#host.settings.session)) await this.end("expired");
    else if (stored.grant && !this.#host.provider(stored.grant.provider)) await this.end("no_longer_allowed");
    else return stored;
    return undefined;
  }

  /** Applies a change to the record as it stands. A session that ended meanwhile stays ended. */
  async change(change: (record: SessionRecord) => SessionRecord): Promise<SessionRecord | undefined> {
    const { after } = await this.#vault.update((stored) => (stored?.kind === "session" ? change(stored) : stored));
    return after?.kind === "session" ? after : undefined;
  }

  /** Says whether there was a session to end. */
  async end(reason: EndReason): Promise<boolean> {
    const { before } = await this.#vault.update((stored) => {
      if (stored?.kind !== "session") return stored;
      this.#endedFor = reason;
      return reason === "logout" ? remnantOf(stored) : undefined;
    });
    if (before?.kind !== "session") return false;
    const host = this.#host;
    host.closeStreams();
    log("session_ended", { session: host.id, user: before.userTag, reason });
    const cleanUp = Promise.all([this.revokeIfMeant(before), this.#leaveIndexes(before)]);
    host.waitUntil(cleanUp);
    await waitAtMost(CLEAN_UP_WAIT_MS, cleanUp);
    return true;
  }

  /** Also for a token that arrives after the session has ended. */
  async revokeIfMeant({ grant, tokens, user }: SessionRecord): Promise<void> {
    if (!grant || !this.#endedFor || !REVOKES[this.#endedFor]) return;
    const provider = this.#host.provider(grant.provider);
    if (grant.refreshToken) await provider?.revoke(grant.refreshToken, "refresh_token", user.issuer);
    else if (tokens.access) await provider?.revoke(tokens.access.value, "access_token", user.issuer);
  }

  async remnant(): Promise<Remnant | undefined> {
    const stored = await this.#vault.read();
    return stored?.kind === "remnant" && Date.now() < stored.expiresAt ? stored : undefined;
  }

  /** Gives the remnant to one caller only. */
  async takeRemnant(handle: string): Promise<Remnant | undefined> {
    const isWanted = (stored?: Stored): stored is Remnant => stored?.kind === "remnant" && stored.handle === handle;
    const { before } = await this.#vault.update((stored) => (isWanted(stored) ? undefined : stored));
    return isWanted(before) && Date.now() < before.expiresAt ? before : undefined;
  }

  onAlarm(): Promise<void> {
    return this.#vault.onAlarm(async () => {
      await this.live();
      await this.#vault.update((stored) =>
        stored?.kind === "remnant" && Date.now() >= stored.expiresAt ? undefined : stored,
      );
    });
  }

  /** An entry that stays behind does no harm, and expires by itself. */
  async #leaveIndexes({ indexes }: SessionRecord): Promise<void> {
    const { id, objects } = this.#host;
    await Promise.all(indexes.map((name) => objects.index(name, (index) => index.remove(id)))).catch((error) =>
      log("cleanup_failed", { session: id, reason: summarize(error) }),
    );
  }
}

function remnantOf({ grant, tokens }: SessionRecord): Remnant | undefined {
  if (!grant || !tokens.id) return undefined;
  const expiresAt = Date.now() + REMNANT_MS;
  return { kind: "remnant", handle: randomText(16), provider: grant.provider, idToken: tokens.id.value, expiresAt };
}
