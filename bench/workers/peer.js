// @hono/oidc-auth in front of the same pass-through. Its session is a signed cookie, and it sends the API no token.
import { oidcAuthMiddleware } from "@hono/oidc-auth";
import { Hono } from "hono";
import bare from "./bare.js";

export default new Hono().use(oidcAuthMiddleware()).all("/api/*", async (c) => {
  const response = await bare.fetch(c.req.raw, c.env);
  // The middleware sets its cookie on every response, and a fetched one cannot be changed.
  return new Response(response.body, response);
});
