import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { figure } from "../support/report.js";

export function size({ bundle }) {
  const code = readFileSync(bundle);
  const kibibytes = ({ length }) => `${figure(length / 1024, 1)} KiB`;
  console.log(`The bundle that wrangler deploys: ${kibibytes(code)} minified, ${kibibytes(gzipSync(code))} gzipped.`);
}
