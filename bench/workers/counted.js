// The production bundle, with its objects' calls and writes counted, and OBJECT_DELAY_MS added to each call. One
// workerd runs a Worker and its objects in one isolate, so they share the counts. It is never used for throughput.
import bff, * as classes from "./worker.js";

const NOT_CALLS = ["constructor", "alarm", "webSocketClose"];
let counts = { calls: 0, writes: 0 };

function countWrites(target, methods) {
  for (const method of methods) {
    const original = Object.getPrototypeOf(target)[method];
    target[method] = (...args) => {
      counts.writes++;
      return original.apply(target, args);
    };
  }
}

function counted(Base) {
  class Counted extends Base {
    constructor(ctx, env) {
      super(ctx, env);
      countWrites(ctx.storage, ["put", "delete", "deleteAll", "setAlarm", "deleteAlarm"]);
      countWrites(ctx.storage.kv, ["put", "delete"]);
    }
  }
  for (const method of Object.getOwnPropertyNames(Base.prototype).filter((name) => !NOT_CALLS.includes(name))) {
    Counted.prototype[method] = async function (...args) {
      counts.calls++;
      const delayMs = Number(this.env.OBJECT_DELAY_MS);
      if (delayMs > 0) await scheduler.wait(delayMs);
      return Base.prototype[method].apply(this, args);
    };
  }
  return Counted;
}

export const Session = counted(classes.Session);
export const SessionIndex = counted(classes.SessionIndex);

export default {
  fetch(request, env, ctx) {
    if (!request.url.endsWith("/take-counts")) return bff.fetch(request, env, ctx);
    const taken = counts;
    counts = { calls: 0, writes: 0 };
    return Response.json(taken);
  },
};
