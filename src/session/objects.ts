// Calling the Durable Objects. Everything that crosses is plain tagged data, because error classes do not survive the
// trip and the two sides may be different versions during a deploy.
import type { JWK } from "jose";
import { type Failure, fail, toFailure } from "../base/errors.ts";
import type { SessionSettings } from "../config/schema.ts";
import type { Env } from "../config/settings.ts";
import type { User } from "../oidc/user.ts";
import type { ProofResult } from "./binding.ts";
import type { Entry, Notice } from "./index-rules.ts";
import type { Answer, Need, Shown } from "./keeper.ts";
import type { Device, Remnant } from "./record.ts";
import type { Redemption, Started } from "./starter.ts";
import type { EndReason } from "./state.ts";
import type { SessionView } from "./view.ts";

export type Outcome<Value> = Promise<{ ok: true; value: Value } | { ok: false; failure: Failure }>;

export interface SessionCalls {
  redeem(redemption: Redemption): Outcome<Started>;
  start(user: User, device: Device): Outcome<Started>;
  resolve(shown: Shown, need: Need): Outcome<Answer>;
  offer(secret: string): Outcome<string | undefined>;
  describe(): Outcome<SessionView | undefined>;
  end(reason: EndReason): Outcome<boolean>;
  logout(shown: Shown): Outcome<string | undefined>;
  takeRemnant(handle: string): Outcome<Remnant | undefined>;
  bind(secret: string, key: JWK): Outcome<boolean>;
  prove(proof: string, challenge: number): Outcome<ProofResult>;
}

export interface IndexCalls {
  list(): Outcome<Entry[]>;
  add(entry: Entry): Outcome<boolean>;
  remove(id: string): Outcome<void>;
  notify(notice: Notice): Outcome<string[]>;
}

export interface Objects {
  newSessionId(): string;
  /** Undefined for an id that this namespace never issued. */
  session<Value>(id: string, call: (session: SessionCalls) => Outcome<Value>): Promise<Value | undefined>;
  index<Value>(name: string, call: (index: IndexCalls) => Outcome<Value>): Promise<Value>;
  /** A socket that the session's object closes when the session ends; undefined if it already has. */
  watch(id: string): Promise<WebSocket | undefined>;
}

export function connectObjects(env: Env, { jurisdiction }: SessionSettings): Objects {
  const [sessions, indexes] = [env.SESSIONS, env.SESSION_INDEX] as [DurableObjectNamespace, DurableObjectNamespace];
  const placed = (namespace: DurableObjectNamespace): DurableObjectNamespace => {
    try {
      return jurisdiction ? namespace.jurisdiction(jurisdiction) : namespace;
    } catch {
      const detail = "session.jurisdiction is not available in this runtime. Leave it unset in local development.";
      return fail({ code: "settings_invalid", detail, reason: detail });
    }
  };

  return {
    newSessionId: () => placed(sessions).newUniqueId().toString(),
    async session(id, call) {
      const objectId = parseId(sessions, id);
      return objectId && unwrap(() => call(sessions.get(objectId) as unknown as SessionCalls));
    },
    index: (name, call) => unwrap(() => call(placed(indexes).getByName(name) as unknown as IndexCalls)),
    async watch(id) {
      const connect = (): Promise<Response> =>
        sessions.get(sessions.idFromString(id)).fetch("https://session/watch", { headers: { Upgrade: "websocket" } });
      return (await withRetry(connect)).webSocket ?? undefined;
    },
  };
}

/** The object's side of a call. */
export async function outcome<Value>(work: () => Promise<Value>): Outcome<Value> {
  try {
    return { ok: true, value: await work() };
  } catch (error) {
    return { ok: false, failure: toFailure(error, "session_unavailable") };
  }
}

async function unwrap<Value>(call: () => Outcome<Value>): Promise<Value> {
  const result = await withRetry(call);
  return result.ok ? result.value : fail(result.failure);
}

/** A platform fault is never read as "no session". Each attempt takes a new stub, because a broken one stays broken. */
async function withRetry<Value>(call: () => Promise<Value>, mayRetry = true): Promise<Value> {
  try {
    return await call();
  } catch (error) {
    const { retryable, overloaded } = Object(error) as { retryable?: boolean; overloaded?: boolean };
    if (mayRetry && retryable && !overloaded) return withRetry(call, false);
    return fail(
      overloaded ? { code: "session_unavailable", reason: "overloaded" } : toFailure(error, "session_unavailable"),
    );
  }
}

function parseId(namespace: DurableObjectNamespace, id: string): DurableObjectId | undefined {
  try {
    return namespace.idFromString(id);
  } catch {
    return undefined;
  }
}
