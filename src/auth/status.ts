import { identityKeys } from "../crypto/signing-key.ts";
import type { Provider } from "../oidc/provider.ts";
import { json } from "./responses.ts";
import type { Visit } from "./visit.ts";

/** The settings are good, or we would not be here. What is left is whether a login could start. */
export async function health({ runtime }: Visit): Promise<Response> {
  await Promise.all([...runtime.providers.map(({ issuer }) => issuer.metadata()), ...clientKeys(runtime.providers)]);
  return json({ status: "ok" });
}

/** For APIs that check our identity tokens, and for providers that check our client assertions. */
export async function jwks({ runtime }: Visit): Promise<Response> {
  const keys = [...(await identityKeys(runtime.keyring)), ...(await Promise.all(clientKeys(runtime.providers)))];
  return json({ keys: [...new Map(keys.map(({ kid, publicJwk }) => [kid, publicJwk])).values()] });
}

function clientKeys(providers: Provider[]): ReturnType<Provider["signingKey"]>[] {
  return providers.filter(({ settings }) => settings.privateKey).map((provider) => provider.signingKey());
}
