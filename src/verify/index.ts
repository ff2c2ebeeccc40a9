// edge-bff/verify: for the API behind the BFF. It needs only fetch and Web Crypto, so it runs outside Workers too.
export type { TokenClaims } from "./access-token.ts";
export { requireToken } from "./middleware.ts";
export type { Requirements } from "./requirements.ts";
export { createVerifier, type Verdict, type Verifier, type VerifierOptions } from "./verifier.ts";
