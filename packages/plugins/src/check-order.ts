/** Mistakes that show only in the order of a chain's built-in plugins. */

import { type MaskOptions, mask } from "./mask/index.ts";
import { parseNames } from "./names/index.ts";
import { makeRenames, type RewriteOptions, rewrite } from "./rewrite/index.ts";

/** A plugin, with options that its Schema has decoded. */
export interface ChainLink {
  readonly plugin: object;
  readonly options: unknown;
}

/** What is wrong with the last of `links`: a mask rule for a name that is gone by then would let every value through. */
export const checkOrder = (links: ReadonlyArray<ChainLink>): string | undefined => {
  const last = links.at(-1);
  const earlier = links.findLast(({ plugin }) => plugin === rewrite);
  if (last?.plugin !== mask || !earlier) return undefined;
  const renames = makeRenames(earlier.options as RewriteOptions, (name) => name);
  const stale = (last.options as MaskOptions).columns.find(({ table }) => {
    const [database, name] = parseNames(table) ?? [];
    return database && name && renames.isVacated(database.join("*"), name);
  });
  return stale && `mask would never see ${stale.table}, which rewrite has renamed; use the new name, or put mask first`;
};
