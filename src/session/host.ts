// What the session code needs from the world around it. The Durable Object supplies the real thing.
import type { Settings } from "../config/settings.ts";
import type { Keyring } from "../crypto/keyring.ts";
import type { LoginRequest } from "../oidc/authorization.ts";
import type { Grant, Login } from "../oidc/login.ts";
import type { Renewal } from "../oidc/renewal.ts";
import type { Target } from "../oidc/token-endpoint.ts";
import type { Objects } from "./objects.ts";
import type { VaultHost } from "./vault.ts";

export interface ProviderCalls {
  /** The provider cancels the old access token when it issues a new one. */
  waitForRefresh: boolean;
  redeem(request: LoginRequest, callback: string): Promise<Login>;
  /** `issuer` is the session's. Its tokens go to no other, whatever the settings have become. */
  refresh(grant: Grant, refreshToken: string, target: Target | undefined, issuer: string): Promise<Renewal>;
  exchange(grant: Grant, subjectToken: string, target: Target, issuer: string): Promise<Renewal>;
  revoke(token: string, hint: "refresh_token" | "access_token", issuer: string): Promise<void>;
}

export interface SessionHost extends VaultHost {
  keyring: Pick<Keyring, "seal" | "open" | "sign" | "signWithAll">;
  settings: Pick<Settings, "session" | "signIn">;
  objects: Pick<Objects, "index">;
  provider(id: string): ProviderCalls | undefined;
  closeStreams(): void;
  waitUntil(work: Promise<unknown>): void;
}
