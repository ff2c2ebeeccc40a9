// The provider's own count of the tokens it issues, so that the demo shows what happened there and not what we expect.
import { EventEmitter } from "node:events";

/** Emits "refresh" with the user and the new token's number. */
export function createLedger(provider) {
  const grants = new Map();
  const tokens = new Map();
  const ledger = new EventEmitter();

  provider.on("grant.success", ({ oidc }) => {
    const token = oidc.entities.AccessToken;
    if (!token) return;
    const grant = grants.get(token.grantId) ?? { refreshes: 0 };
    grants.set(token.grantId, grant);
    const number = tokens.size + 1;
    tokens.set(token.jti, { grant, number, issuedAt: Date.now() });
    if (oidc.params.grant_type !== "refresh_token") return;
    grant.refreshes += 1;
    ledger.emit("refresh", token.accountId, number);
  });

  return Object.assign(ledger, { find: (tokenId) => tokens.get(tokenId) });
}
