/** Which stored state belongs to which plugin, after the chain has been edited. */

import { Effect } from "effect";
import type { ConfiguredFeedPlugin } from "../plugins/index.ts";
import { FeedError } from "./environment.ts";
import type { Owner } from "./state-file.ts";

export interface Assignment {
  /** For each plugin of the chain, the id under which its state is stored. */
  readonly ids: ReadonlyArray<string>;
  /** With those that have left the chain and may come back. */
  readonly owners: ReadonlyArray<Owner>;
}

const ambiguous = (name: string): FeedError =>
  new FeedError({
    message:
      `several ${name} plugins of the chain have changed at once, so it is not clear which stored state is whose; ` +
      "go back to the chain as it was, then change, add or remove one of them with each reload",
  });

/**
 * State goes by the plugin's name, wherever it stands and whatever its options. Where a chain has a name more than once,
 * those with unchanged options keep their state, and only one other can be recognised as edited.
 */
export const assignOwners = Effect.fnUntraced(function* (
  plugins: ReadonlyArray<ConfiguredFeedPlugin>,
  known: ReadonlyArray<Owner>,
  hasState: (id: string) => boolean,
): Effect.fn.Return<Assignment, FeedError> {
  const unclaimed = new Set(known);
  const claim = (owner: Owner | undefined): string | undefined =>
    owner && unclaimed.delete(owner) ? owner.id : undefined;
  const named = (name: string): Owner[] => [...unclaimed].filter(({ plugin }) => plugin === name);
  const unchanged = plugins.map(({ name, fingerprint = "" }) =>
    claim(named(name).find((owner) => owner.inChain && owner.fingerprint === fingerprint)),
  );

  const taken = new Set(known.map(({ id }) => id));
  const freshId = (name: string): string => {
    let count = 1;
    while (taken.has(`${name}#${count}`)) count++;
    taken.add(`${name}#${count}`);
    return `${name}#${count}`;
  };

  const ids: string[] = [];
  for (const [stage, { name, fingerprint = "" }] of plugins.entries()) {
    let id = unchanged[stage];
    if (id === undefined) {
      const all = named(name);
      // One that was in the chain just now is preferred: the state of one that had left has missed what came since.
      const edited = all.filter(({ inChain }) => inChain);
      const returning = all.filter((owner) => owner.fingerprint === fingerprint);
      const candidates = [edited, returning, all].find((some) => some.length > 0) ?? [];
      const rivals = plugins.filter((other, at) => at >= stage && other.name === name && unchanged[at] === undefined);
      const clear = candidates.length === 1 && (rivals.length === 1 || candidates === returning);
      if (!clear && candidates.some((owner) => hasState(owner.id))) return yield* ambiguous(name);
      id = claim(candidates[0]) ?? freshId(name);
    }
    ids.push(id);
  }

  const inChain = plugins.map(({ name, fingerprint = "" }, stage) => ({
    id: ids[stage] as string,
    plugin: name,
    fingerprint,
    inChain: true,
  }));
  const left = [...unclaimed].filter(({ id }) => hasState(id)).map((owner) => ({ ...owner, inChain: false }));
  return { ids, owners: [...inChain, ...left] };
});
