import { join } from "node:path";
import { defineConfig } from "vite";

export default defineConfig({
  // Only in this repository. With the package installed, leave it out.
  resolve: { alias: { "edge-bff/client": join(import.meta.dirname, "../../src/client/index.ts") } },
});
