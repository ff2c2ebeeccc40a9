/** The rows, as lists of cells, of every Markdown table whose first column has this heading. Names lose their code font. */
export function rowsUnder(markdown, heading) {
  const cellsOf = (line) =>
    line
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim());
  return markdown
    .split(/\r?\n\r?\n/)
    .map((block) => block.trim().split("\n").map(cellsOf))
    .filter(([head]) => head[0] === heading)
    .flatMap((table) => table.slice(2))
    .map(([name, ...rest]) => [name.replaceAll("`", ""), ...rest]);
}
