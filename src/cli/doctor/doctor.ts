import { existsSync, readFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { isObject, parseObject } from "../../base/json.ts";
import type { SettingsInput } from "../../config/schema.ts";
import { Refusal, type Terminal } from "../terminal.ts";
import { configIn, loadWrangler, readConfig } from "../wrangler.ts";
import { checkAssets } from "./assets.ts";
import { asReport, cleaned, type Finding, unchecked } from "./findings.ts";
import { checkProvider } from "./provider.ts";
import { checkSharedUpstreams, checkUpstreams } from "./routes.ts";
import { checkSecretFiles } from "./secret-files.ts";
import { type Examined, examineSettings, type Project } from "./settings.ts";
import { checkWranglerFile } from "./wrangler-file.ts";

export const DOCTOR_FLAGS = {
  production: { type: "boolean" },
  "secrets-file": { type: "string" },
  env: { type: "string", short: "e" },
  config: { type: "string", short: "c" },
  options: { type: "string" },
  offline: { type: "boolean" },
  strict: { type: "boolean" },
  json: { type: "boolean" },
} as const;

type Flags = Partial<
  Record<"secrets-file" | "env" | "config" | "options", string> &
    Record<"production" | "offline" | "strict" | "json", boolean>
>;

export async function doctor(flags: Flags, terminal: Terminal): Promise<number> {
  const project = await openProject(flags, terminal);
  const examined = examineSettings(project);
  const { settings } = examined;
  const findings = cleaned(
    [
      ...checkSecretFiles(project),
      ...examined.findings,
      ...checkWranglerFile(project, settings),
      ...checkAssets(project.config, settings?.routes ?? []),
      ...checkSharedUpstreams(settings?.routes ?? []),
      ...(await checkServers(examined, project, flags.offline)),
    ],
    examined.secrets,
  );

  const ok = !findings.some(({ level }) => level === "error" || (flags.strict && level === "warning"));
  const target = project.isProduction ? "production" : "local";
  const config = relative(terminal.cwd, project.config.configPath);
  const heading = `Checked the ${target} settings of ${config}${project.env ? `, environment ${project.env}` : ""}.`;
  const result = { ok, target, config, env: project.env, findings };
  terminal.print(flags.json ? JSON.stringify(result, null, 2) : asReport(heading, findings));
  return ok ? 0 : 1;
}

async function checkServers(examined: Examined, project: Project, isOffline = false): Promise<Finding[]> {
  const { settings, standIns } = examined;
  if (!settings || isOffline) {
    const fix = settings ? "Run without --offline for that." : "Mend the settings first.";
    return [unchecked("servers", "The provider and the upstreams were not contacted.", fix)];
  }
  const checks = settings.providers.map((provider) =>
    checkProvider(provider, settings, {
      isProduction: project.isProduction,
      hasCredentials: !standIns.includes(
        provider.clientSecret ? provider.clientSecretVariable : provider.privateKeyVariable,
      ),
    }),
  );
  return (await Promise.all([...checks, checkUpstreams(settings)])).flat();
}

async function openProject(flags: Flags, terminal: Terminal): Promise<Project> {
  const file = (name: string): string => {
    const path = resolve(terminal.cwd, name);
    if (!existsSync(path)) throw new Refusal(`There is no file ${name}.`, "Check the path.");
    return path;
  };
  const path = flags.config ? file(flags.config) : findConfig(terminal.cwd);
  const wrangler = loadWrangler(dirname(path));
  const env = flags.env || terminal.env.CLOUDFLARE_ENV || undefined;
  const config = readConfig(wrangler, path, env);
  if (env && config.definedEnvironments?.includes(env) === false) {
    throw new Refusal(`The wrangler file has no environment "${env}".`, "Check its name, or leave --env out.");
  }
  if (config.pages_build_output_dir) {
    const fix = "Run doctor in the folder of the BFF, which is a Worker of its own, or name its file with --config.";
    throw new Refusal("This is the wrangler file of a Pages project.", fix);
  }
  const secretsFile = flags["secrets-file"] && file(flags["secrets-file"]);
  const options = flags.options ? await readOptions(file(flags.options)) : undefined;
  return { wrangler, config, env, isProduction: Boolean(flags.production || secretsFile), secretsFile, options };
}

function findConfig(folder: string): string {
  const found = configIn(folder);
  if (found) return found;
  if (dirname(folder) !== folder) return findConfig(dirname(folder));
  throw new Refusal("There is no wrangler file here.", "Run edge-bff init first, or name the file with --config.");
}

async function readOptions(path: string): Promise<SettingsInput> {
  const options: unknown = path.endsWith(".json")
    ? parseObject(readFileSync(path, "utf8").trim())
    : (await import(pathToFileURL(path).href).catch(() => ({}))).default;
  if (!isObject(options)) {
    const fix = "Give a JSON object, or a module that Node can load and whose default export is the options.";
    throw new Refusal("The file given to --options cannot be read.", fix);
  }
  const { renderPage: _, ...settings } = options;
  return settings;
}
