// Type-checks the manual's TypeScript samples against the built package, and parses its TOML samples' settings.
// Arguments name the pages to check; without any, all are.
import { spawnSync } from "node:child_process";
import { globSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { experimental_readRawConfig } from "wrangler";
import { schema } from "../src/config/schema.ts";

const root = join(import.meta.dirname, "..");
const RUNTIMES = {
  browser: { lib: ["es2024", "dom"], types: [] },
  node: { types: ["node"] },
  workers: { types: ["@cloudflare/workers-types"] },
};

function samplesIn(page) {
  const text = readFileSync(resolve(root, page), "utf8");
  return [...text.matchAll(/^ *```(tsx?|typescript|toml)\b.*\n([\s\S]*?)^ *```/gm)].map((match) => ({
    page,
    language: match[1],
    code: match[2],
    line: text.slice(0, match.index).split("\n").length,
  }));
}

function runtimeOf({ code, language }) {
  if (language === "tsx" || /from "(edge-bff\/client|react)"/.test(code)) return "browser";
  if (/from "(edge-bff|cloudflare:\w+)"|\b(Fetcher|ExportedHandler|ExecutionContext)\b/.test(code)) return "workers";
  return /from "(edge-bff\/verify|node:\w+)"/.test(code) ? "node" : "workers";
}

function checkTypes(runtime, samples, folder) {
  const files = samples.map(({ code, language }, index) => {
    const name = `${runtime}-${index}.${language === "tsx" ? "tsx" : "ts"}`;
    writeFileSync(join(folder, name), code);
    return name;
  });
  const relaxed = { noUnusedLocals: false, noUnusedParameters: false, moduleDetection: "force", jsx: "react-jsx" };
  const config = { extends: join(root, "tsconfig.json"), compilerOptions: { ...RUNTIMES[runtime], ...relaxed } };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ ...config, files, include: [] }));
  const tsc = join(root, "node_modules/typescript/bin/tsc");
  const { status, stdout, stderr } = spawnSync(process.execPath, [tsc], { cwd: folder, encoding: "utf8" });
  const inPage = (_, index, line) => `${samples[index].page}:${samples[index].line + Number(line)} (${runtime})`;
  return status === 0 ? [] : [(stdout + stderr).trim().replace(/^\w+-(\d+)\.tsx?\((\d+),\d+\)/gm, inPage)];
}

function checkSettings({ page, line, code }, folder) {
  const config = join(folder, "wrangler.toml");
  writeFileSync(config, code);
  try {
    const { rawConfig } = experimental_readRawConfig({ config });
    const tables = [rawConfig, ...Object.values(rawConfig.env ?? {})].flatMap(({ vars }) => vars?.BFF ?? []);
    return tables
      .flatMap((table) => schema.safeParse(typeof table === "string" ? JSON.parse(table) : table).error?.issues ?? [])
      .map(({ path, keys = [], message }) => `${page}:${line}: ${["BFF", ...path, ...keys].join(".")} ${message}`);
  } catch (error) {
    return [`${page}:${line}: ${error.message}`];
  }
}

const named = process.argv.slice(2);
const samples = (named.length > 0 ? named : globSync(["README.md", "docs/**/*.md"], { cwd: root })).flatMap(samplesIn);
const [settings, code] = [samples.filter((s) => s.language === "toml"), samples.filter((s) => s.language !== "toml")];

// Inside the package, "edge-bff" resolves through its own exports, as it does for a user.
mkdirSync(join(root, ".wrangler"), { recursive: true });
const folder = mkdtempSync(join(root, ".wrangler/samples-"));
try {
  const byRuntime = Object.entries(Object.groupBy(code, runtimeOf));
  const problems = [
    ...byRuntime.flatMap(([runtime, group]) => checkTypes(runtime, group, folder)),
    ...settings.flatMap((sample) => checkSettings(sample, folder)),
  ];
  console.log(problems.join("\n") || `${code.length} code samples and ${settings.length} settings samples are good.`);
  process.exitCode = problems.length > 0 ? 1 : 0;
} finally {
  rmSync(folder, { recursive: true });
}
