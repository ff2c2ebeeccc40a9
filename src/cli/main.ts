#!/usr/bin/env node
import { spawnSync } from "node:child_process";
import { run } from "./run.ts";
import { processTerminal } from "./terminal.ts";
import { newerNodeOfProject } from "./wrangler.ts";

const args = process.argv.slice(2);
const node = newerNodeOfProject(process.cwd());
process.exitCode = node
  ? (spawnSync(node, process.argv.slice(1), { stdio: "inherit" }).status ?? 2)
  : await run(args, processTerminal());
