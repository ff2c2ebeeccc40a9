import { interleave } from "../support/load.js";
import { figure, median, printTable, ratio } from "../support/report.js";
import { signInSeveral } from "../support/stage.js";

/** A lease of a millisecond is taken and stored like any other, and is gone before its session's next turn. */
export const ALWAYS_MISSING = { leaseMs: 1 };

export async function throughput({ start, options }) {
  const enter = async (name, kind, settings, loginPath) => {
    const workerd = await start(kind, settings);
    return { name, workerd, browsers: await signInSeveral(workerd, options.sessions, loginPath) };
  };
  const variables = {
    OIDC_AUTH_SECRET: crypto.randomUUID(),
    OIDC_REDIRECT_URI: "/auth/callback",
    OIDC_SCOPES: "openid profile email",
  };
  const bff = await enter("edge-bff", "bff");
  const contenders = [
    { name: "Bare pass-through", workerd: await start("bare"), browsers: bff.browsers },
    await enter("@hono/oidc-auth", "peer", { variables }, "/api/items"),
    bff,
    await enter("edge-bff, leases off", "bff", { session: { leaseMs: 0 } }),
    await enter("edge-bff, every lease missed", "bff", { session: ALWAYS_MISSING }),
    { name: "Header and timeout work alone", workerd: await start("floor"), browsers: bff.browsers },
  ];
  const results = await interleave(contenders, options);
  const [bare, peer] = results;

  console.log(`${options.sessions} sessions, ${options.connections} connections, ${options.rounds} rounds.`);
  console.log("Medians, with the lowest and highest round. The generator's CPU includes the upstream's.\n");
  printTable([
    ["", "Requests/s", "Of bare", "Of the peer", "workerd CPU, µs/request", "Generator CPU, % of a core"],
    ...results.map((rounds, index) => [
      contenders[index].name,
      figure(median(rounds.map(({ perSecond }) => perSecond))),
      ratio(rounds, bare),
      ratio(rounds, peer),
      figure(median(rounds.map(({ cpuMicroseconds }) => cpuMicroseconds))),
      figure(median(rounds.map(({ generatorShare }) => generatorShare * 100))),
    ]),
  ]);
}
