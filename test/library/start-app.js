import { Hono } from "hono";
import { createBff } from "../../src/index.ts";
import { startBff } from "../support/workerd/index.js";

/** A Hono app with the BFF's middleware, and then whatever `addRoutes(app, library)` adds. */
export function startApp(addRoutes, libraryOptions, options) {
  const library = createBff(libraryOptions);
  const app = new Hono().use(library.middleware);
  addRoutes(app, library);
  return startBff({ worker: { ...library, fetch: app.fetch }, ...options });
}
