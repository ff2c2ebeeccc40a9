import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createProject } from "./support.js";

test("the check of the manual names the line of a bad sample", () => {
  const page = "# Page\n```ts\nconst a = 1;\nconst b: string = a;\n```\n```toml\n[vars.BFF.session]\nidle = 5\n```\n";
  const { folder } = createProject({ "page.md": page });
  const script = join(import.meta.dirname, "../../scripts/check-docs.js");
  const { status, stdout } = spawnSync(process.execPath, [script, join(folder, "page.md")], { encoding: "utf8" });
  expect(stdout).toMatch(/page\.md:4 .*not assignable.*\n.*page\.md:6: BFF\.session\.idle is not a setting/);
  expect(status).toBe(1);
});
