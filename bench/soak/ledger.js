// What the provider saw of each refresh token, set against when things were broken on purpose.

/** An answer this close to a kill or a stop may have been on its way, or not yet on disk. */
const IN_FLIGHT_MS = 2000;

export class Ledger {
  refreshes = 0;
  /** Refresh tokens by value: `{ user, uses }`. */
  #tokens = new Map();
  #accessTokensUsed = new Set();
  #breaks = [];

  /** Middleware for the provider. */
  watch = async (ctx, next) => {
    const arrivedAt = Date.now();
    await next();
    if (ctx.oidc?.route !== "token") return;
    const { access_token: accessToken, refresh_token: issued } = ctx.body ?? {};
    if (issued && !this.#tokens.has(issued)) this.#tokens.set(issued, { user: ctx.oidc.account.accountId, uses: [] });
    const spent = this.#tokens.get(ctx.oidc.params?.refresh_token);
    spent?.uses.push({ arrivedAt, answeredAt: Date.now(), accessToken });
    if (spent && issued) this.refreshes++;
  };

  /** An access token that reaches the upstream proves that the answer which held it was stored. */
  sawAtUpstream(accessToken) {
    this.#accessTokensUsed.add(accessToken);
  }

  /** workerd is being killed, or the provider's connections cut. */
  noteBreak() {
    this.#breaks.push(Date.now());
  }

  #mayBeLost = ({ arrivedAt, answeredAt, accessToken }) =>
    !this.#accessTokensUsed.has(accessToken) &&
    this.#breaks.some((at) => at > arrivedAt - IN_FLIGHT_MS && at < answeredAt + IN_FLIGHT_MS);

  /** The users whose refresh token came back after the provider had rotated it, with and without that excuse. */
  reuses() {
    const [afterLostAnswer, wrongful] = [new Set(), new Set()];
    for (const { user, uses } of this.#tokens.values()) {
      const rotation = uses.findIndex(({ accessToken }) => accessToken);
      if (rotation < 0 || rotation === uses.length - 1) continue;
      // A request from before a kill can be overtaken by its successor. Then the later one is the one that was lost.
      const [first, second] = uses.slice(rotation);
      const isExcused = this.#mayBeLost(first) || (second.arrivedAt < first.arrivedAt && this.#mayBeLost(second));
      (isExcused ? afterLostAnswer : wrongful).add(user);
    }
    return { afterLostAnswer, wrongful };
  }
}
