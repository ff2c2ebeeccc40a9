export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  return sorted[Math.floor(at)] + (sorted[Math.ceil(at)] - sorted[Math.floor(at)]) * (at % 1);
}

export const median = (values) => quantile(values, 0.5);

/** CPU time and memory are read from /proc. */
export const figure = (value, digits = 0) => (Number.isNaN(value) ? "Linux only" : value.toFixed(digits));

/** Throughput is compared within each round: the median, then the lowest and highest. */
export function ratio(rounds, baseline) {
  const ratios = rounds.map(({ perSecond }, round) => perSecond / baseline[round].perSecond);
  return `${figure(median(ratios), 2)} (${figure(Math.min(...ratios), 2)} to ${figure(Math.max(...ratios), 2)})`;
}

/** In Markdown. The first row is the heading. */
export function printTable(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => String(row[column]).length)));
  const line = (row) => `| ${row.map((cell, column) => String(cell).padEnd(widths[column])).join(" | ")} |`;
  console.log([rows[0], widths.map((width) => "-".repeat(width)), ...rows.slice(1)].map(line).join("\n"));
}
