/** Finds what a misspelt name was meant to be. */

const editDistance = (from: string, to: string): number => {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replace = (row[j] ?? 0) + (from[i] === to[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[to.length] ?? 0;
};

const fold = (name: string): string => name.toLowerCase().replace(/[-_ ]/g, "");

/** A question naming the nearest of `known`, or else the list of them all. */
export const suggest = (name: string, known: ReadonlyArray<string>): string => {
  const [nearest] = known
    .map((candidate) => ({ candidate, distance: editDistance(fold(name), fold(candidate)) }))
    .filter(({ candidate, distance }) => distance <= Math.ceil(candidate.length / 3))
    .sort((a, b) => a.distance - b.distance);
  if (nearest) return `did you mean "${nearest.candidate}"?`;
  return known.length === 0 ? "expected none" : `expected one of ${known.join(", ")}`;
};
