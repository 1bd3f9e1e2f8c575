/** The log's GTID state before a new file, where that is not what the file lists, or not what the last one ended with. */

import { type Gtid, type GtidState, stateOf } from "@binrelay/protocol/binlog";
import type { Catalog } from "./catalog.ts";
import type { FileHead, Mark } from "./log.ts";

/** The file that a new one continues. */
export interface PreviousFile {
  readonly head: FileHead;
  readonly end: Mark;
}

const isSameState = (a: GtidState, b: GtidState): boolean =>
  a.position() === b.position() && String(a).split(",").sort().join() === String(b).split(",").sort().join();

const domainsOf = (state: GtidState): ReadonlySet<string> => new Set(state.lastOfEach().map(({ stream }) => stream));

/** For MariaDB, whose states are lists. */
const filtered = ({ flavour }: FileHead, state: GtidState, test: (gtid: Gtid) => boolean): GtidState =>
  stateOf(flavour, state.lastOfEach().filter(test));

/** A later timeline's GTID lists are its own server's, and do not always show the state of the whole log. */
const stateBefore = (next: FileHead, previous: PreviousFile): GtidState => {
  const { file, gtids } = next.start;
  const { inherited, number } = file.timeline;
  if (inherited === undefined) return gtids;
  if (number !== previous.end.file.timeline.number) return inherited.carriedInto(gtids);
  const state = previous.end.gtids.carriedInto(gtids);
  if (next.flavour.name !== "mariadb") return state;
  const listed = domainsOf(next.listed);
  const wasListed = domainsOf(previous.head.listed);
  const held = domainsOf(previous.end.gtids);
  // A server stops listing a domain that it has deleted. One that it has only from a backup was never listed, and stays.
  return filtered(next, state, ({ stream }) => listed.has(stream) || (held.has(stream) && !wasListed.has(stream)));
};

/** `first` is a timeline's first file. Later ones cannot tell, and this one may be purged before a feed's. */
export const recordIdleDomains = (catalog: Catalog, first: FileHead): void => {
  const { timeline } = first.start.file;
  const { overlap } = timeline.continuity.record;
  if (timeline.inherited?.flavour !== "mariadb" || overlap === undefined) return;
  const logged = new Set([...Object.keys(overlap), ...domainsOf(first.listed)]);
  const idle = [...domainsOf(timeline.inherited)].filter((domain) => !logged.has(domain));
  if (idle.length > 0) catalog.amend(timeline, { idle });
};

export const recordStart = (catalog: Catalog, next: FileHead, previous: PreviousFile): void => {
  const { file, gtids } = next.start;
  const { record } = file.timeline.continuity;
  const state = stateBefore(next, previous);
  if (next.flavour.name === "mariadb") {
    const lost = filtered(next, previous.end.gtids, (gtid) => !state.contains({ ...gtid, sequence: 0n }));
    if (!lost.isEmpty) catalog.amend(file.timeline, { dropped: { ...record.dropped, [file.name]: String(lost) } });
  }
  if (isSameState(state, gtids)) return;
  const stored = new Set(catalog.files.map(({ name }) => name));
  const others = Object.entries(record.starts ?? {}).filter(([name]) => stored.has(name));
  catalog.amend(file.timeline, { starts: { ...Object.fromEntries(others), [file.name]: String(state) } });
};
