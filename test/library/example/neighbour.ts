// Another Worker: a gateway for /orders, and the API behind the app's /stock route.
import { env } from "cloudflare:workers";
import { Hono } from "hono";
import type { Admin, Gateway } from "../../../src/index.ts";
import { createVerifier, requireToken } from "../../../src/verify/index.ts";

const { APP_URL, BFF, BFF_ADMIN, BFF_GATEWAY } = env as {
  APP_URL: string;
  BFF: Fetcher;
  BFF_ADMIN: Admin;
  BFF_GATEWAY: Gateway;
};

const verify = createVerifier({
  issuer: APP_URL,
  audience: "stock",
  jwksUri: `${APP_URL}/auth/jwks`,
  fetch: (url, init) => BFF.fetch(url, init),
  sessionStatus: (id) => BFF_ADMIN.sessionStatus(id),
});

export default new Hono()
  .get("/stock", requireToken(verify), (c) =>
    c.json({ sub: c.var.claims.sub satisfies string, authorization: c.req.header("Authorization") }),
  )
  .all("/orders", async (c) => {
    const { url, method, headers } = c.req.raw;
    const result = await BFF_GATEWAY.resolve({ url, method, headers }, { require: { groups: ["staff"] } });
    return result.ok ? c.json({ token: result.accessToken, body: await c.req.text() }) : result.response;
  });

// @ts-expect-error A whole Request would hand over its body.
export type WholeRequest = Accepts<Request>;
type Accepts<Given extends Parameters<Gateway["resolve"]>[0]> = Given;
