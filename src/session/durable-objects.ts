// The two Durable Object classes. They only connect the keepers to the platform.
import { DurableObject } from "cloudflare:workers";
import type { JWK } from "jose";
import { log } from "../base/log.ts";
import { HOUR } from "../base/time.ts";
import type { Env, Settings } from "../config/settings.ts";
import type { Keyring } from "../crypto/keyring.ts";
import { redeem } from "../oidc/login.ts";
import { revoke } from "../oidc/logout.ts";
import type { Provider } from "../oidc/provider.ts";
import { exchange, refresh } from "../oidc/renewal.ts";
import type { User } from "../oidc/user.ts";
import { bind, type ProofResult, prove } from "./binding.ts";
import type { ProviderCalls } from "./host.ts";
import { IndexKeeper } from "./index-keeper.ts";
import type { Entry, Notice } from "./index-rules.ts";
import { type Answer, type Need, SessionKeeper, type Shown } from "./keeper.ts";
import { type IndexCalls, type Objects, type Outcome, outcome, type SessionCalls } from "./objects.ts";
import type { Device, Remnant } from "./record.ts";
import type { Redemption, Started } from "./starter.ts";
import type { EndReason } from "./state.ts";
import type { SessionView } from "./view.ts";
import { closeQuietly, SESSION_ENDED } from "./watch.ts";

export type ObjectClass = new (ctx: DurableObjectState, env: never) => DurableObject<unknown>;

/** Throws while the settings are bad, so the objects ask only when they are called. */
type Load = (env: Env) => { settings: Settings; keyring: Keyring; providers: Provider[]; objects: Objects };

export function sessionClass(load: Load): ObjectClass {
  return class Session extends DurableObject<Env> implements SessionCalls {
    #made?: SessionKeeper;

    get #keeper(): SessionKeeper {
      if (this.#made) return this.#made;
      const { ctx } = this;
      const { settings, keyring, providers, objects } = load(this.env);
      const calls = new Map(providers.map((provider) => [provider.settings.id, callsTo(provider)]));
      this.#made = new SessionKeeper({
        id: ctx.id.toString(),
        storage: ctx.storage,
        keyring,
        settings,
        objects,
        provider: (id) => calls.get(id),
        closeStreams: () => this.#closeStreams(),
        waitUntil: (work) => ctx.waitUntil(work),
      });
      return this.#made;
    }

    redeem(redemption: Redemption): Outcome<Started> {
      return outcome(() => this.#keeper.starter.redeem(redemption));
    }

    start(user: User, device: Device): Outcome<Started> {
      return outcome(() => this.#keeper.starter.start(user, device));
    }

    resolve(shown: Shown, need: Need): Outcome<Answer> {
      return outcome(() => this.#keeper.resolve(shown, need));
    }

    offer(secret: string): Outcome<string | undefined> {
      return outcome(() => this.#keeper.offer(secret));
    }

    describe(): Outcome<SessionView | undefined> {
      return outcome(() => this.#keeper.describe());
    }

    end(reason: EndReason): Outcome<boolean> {
      return outcome(() => this.#keeper.state.end(reason));
    }

    logout(shown: Shown): Outcome<string | undefined> {
      return outcome(() => this.#keeper.logout(shown));
    }

    takeRemnant(handle: string): Outcome<Remnant | undefined> {
      return outcome(() => this.#keeper.state.takeRemnant(handle));
    }

    bind(secret: string, key: JWK): Outcome<boolean> {
      return outcome(() => bind(this.#keeper.state, secret, key, load(this.env).settings.session));
    }

    prove(proof: string, challenge: number): Outcome<ProofResult> {
      return outcome(() => prove(this.#keeper.state, proof, challenge));
    }

    /** Opens a watch. The socket hibernates, so an open stream does not keep the object awake. */
    override async fetch(): Promise<Response> {
      const session = await this.#keeper.describe();
      if (!session) return new Response(null, { status: 410 });
      // Only the alarm closes a silent stream, and it may have been set under longer limits than today's.
      const { storage } = this.ctx;
      if (session.endsAt < ((await storage.getAlarm()) ?? 0)) await storage.setAlarm(session.endsAt);
      const { 0: client, 1: server } = new WebSocketPair();
      this.ctx.acceptWebSocket(server);
      // The session may have ended between the check and the accept.
      if (!(await this.#keeper.state.live())) this.#closeStreams();
      return new Response(null, { status: 101, webSocket: client });
    }

    override webSocketClose(socket: WebSocket): void {
      closeQuietly(socket);
    }

    override alarm(): Promise<void> {
      return retryLater(this.ctx, () => this.#keeper.state.onAlarm());
    }

    #closeStreams(): void {
      for (const socket of this.ctx.getWebSockets()) closeQuietly(socket, SESSION_ENDED);
    }
  };
}

export function indexClass(load: Load): ObjectClass {
  return class SessionIndex extends DurableObject<Env> implements IndexCalls {
    #made?: IndexKeeper;

    get #keeper(): IndexKeeper {
      this.#made ??= new IndexKeeper({
        id: this.ctx.id.toString(),
        storage: this.ctx.storage,
        keyring: load(this.env).keyring,
      });
      return this.#made;
    }

    list(): Outcome<Entry[]> {
      return outcome(() => this.#keeper.list());
    }

    add(entry: Entry): Outcome<boolean> {
      return outcome(() => this.#keeper.add(entry));
    }

    remove(id: string): Outcome<void> {
      return outcome(() => this.#keeper.remove(id));
    }

    notify(notice: Notice): Outcome<string[]> {
      return outcome(() => this.#keeper.notify(notice));
    }

    override alarm(): Promise<void> {
      return retryLater(this.ctx, () => this.#keeper.onAlarm());
    }
  };
}

function callsTo(provider: Provider): ProviderCalls {
  return {
    waitForRefresh: provider.settings.waitForRefresh,
    redeem: redeem.bind(null, provider),
    refresh: refresh.bind(null, provider),
    exchange: exchange.bind(null, provider),
    revoke: revoke.bind(null, provider),
  };
}

/** The platform gives up on a failing alarm within minutes, and a spell of bad settings can last longer. */
async function retryLater(ctx: DurableObjectState, cleanUp: () => Promise<void>): Promise<void> {
  const result = await outcome(cleanUp);
  if (result.ok) return;
  log("cleanup_failed", { code: result.failure.code, reason: result.failure.reason });
  await ctx.storage.setAlarm(Date.now() + HOUR);
}
