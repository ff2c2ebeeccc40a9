/** The candidate that takes the fewest edits to reach from a misspelt name. */
export function nearest(name: string, candidates: string[]): string | undefined {
  const cost = (candidate: string): number => {
    const [typed, known] = [name.toLowerCase(), candidate.toLowerCase()];
    return known.startsWith(typed) ? 1 : editDistance(typed, known);
  };
  return candidates.toSorted((a, b) => cost(a) - cost(b))[0];
}

export function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (const [line, letter] of [...from].entries()) {
    let [diagonal, left] = [line, line];
    row = row.map((above, index) => {
      left = index === 0 ? line + 1 : Math.min(left + 1, above + 1, diagonal + (letter === to[index - 1] ? 0 : 1));
      diagonal = above;
      return left;
    });
  }
  return row.at(-1) ?? 0;
}
