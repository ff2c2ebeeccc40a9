// The object's side of device binding: the key that a session is tied to, and what follows from having one.
import { type JWK, jwtVerify } from "jose";
import { SECOND } from "../base/time.ts";
import type { SessionSettings } from "../config/schema.ts";
import type { SessionRecord } from "./record.ts";
import { presented } from "./rules.ts";
import type { SessionState } from "./state.ts";

export const PROOF_CHECKS = { typ: "dbsc+jwt", algorithms: ["ES256", "RS256"] };

/** Requests that left the browser before the registration's answer reached it have no device cookie yet. */
const REGISTRATION_GRACE_MS = 10 * SECOND;

export type ProofResult = "proven" | "used" | "refused" | "ended";

/** Until when a request is taken to come from the session's device, given when its device cookie expires. */
export function trustedUntil({ binding }: SessionRecord, provenUntil: number, settings: SessionSettings): number {
  if (!binding || !settings.deviceBinding) return Number.POSITIVE_INFINITY;
  return Math.max(
    provenUntil,
    binding.boundAt + Math.min(REGISTRATION_GRACE_MS, settings.deviceCookieSeconds * SECOND),
  );
}

/** A session is bound once, and never to another key. */
export async function bind(state: SessionState, secret: string, key: JWK, settings: SessionSettings): Promise<boolean> {
  if (!(await state.live())) return false;
  const binding = { key, boundAt: Date.now(), lastChallenge: 0 };
  const mayBind = (record: SessionRecord): boolean =>
    !record.binding && !!presented(record.cookie, secret, binding.boundAt, settings);
  return (await state.change((record) => (mayBind(record) ? { ...record, binding } : record)))?.binding === binding;
}

/** Challenges are numbered by when they were issued, so each can be answered only once. */
export async function prove(state: SessionState, proof: string, challenge: number): Promise<ProofResult> {
  const key = (await state.live())?.binding?.key;
  if (!key) return "ended";
  if (!(await jwtVerify(proof, { ...key }, PROOF_CHECKS).catch(() => undefined))) return "refused";
  let result: ProofResult = "ended";
  await state.change((record) => {
    const isNew = record.binding !== undefined && challenge > record.binding.lastChallenge;
    result = isNew ? "proven" : "used";
    return record.binding && isNew ? { ...record, binding: { ...record.binding, lastChallenge: challenge } } : record;
  });
  return result;
}
