/** MariaDB's binlog state: the last GTID of every server in every domain, and which of them came last. */

import { ByteReader, ByteWriter, ProtocolError } from "../../bytes.ts";
import type { Gtid, GtidState } from "../flavour.ts";

const COUNT_MASK = 0x0fffffff;

export const formatGtid = (gtid: Gtid): string => `${gtid.stream}-${gtid.serverId}-${gtid.sequence}`;

export class MariadbState implements GtidState {
  readonly flavour = "mariadb";
  /** By domain, with the latest last. */
  private readonly domains = new Map<string, Array<Gtid>>();

  static of(gtids: Iterable<Gtid>): MariadbState {
    const state = new MariadbState();
    for (const gtid of gtids) state.add(gtid);
    return state;
  }

  static from(state: GtidState): MariadbState {
    if (state instanceof MariadbState) return state;
    throw new ProtocolError("MySQL's GTIDs cannot be compared with MariaDB's");
  }

  get isEmpty(): boolean {
    return this.domains.size === 0;
  }

  add(gtid: Gtid): void {
    const entries = this.domains.get(gtid.stream) ?? [];
    if (entries.at(-1)?.serverId === gtid.serverId) entries[entries.length - 1] = gtid;
    else this.domains.set(gtid.stream, [...entries.filter((entry) => entry.serverId !== gtid.serverId), gtid]);
  }

  latestIn(domain: string): Gtid | undefined {
    return this.domains.get(domain)?.at(-1);
  }

  /** The latest GTID of each domain. */
  latest(): Array<Gtid> {
    return this.ordered().flatMap((entries) => entries.slice(-1));
  }

  entries(): Array<Gtid> {
    return this.ordered().flat();
  }

  contains({ stream, serverId, sequence }: Gtid): boolean {
    return (
      this.domains.get(stream)?.some((entry) => entry.serverId === serverId && entry.sequence >= sequence) ?? false
    );
  }

  containsAll(other: GtidState): boolean {
    return MariadbState.from(other)
      .latest()
      .every((gtid) => this.contains(gtid));
  }

  repeats(gtid: Gtid): boolean {
    // A server numbers its own transactions above all that it has applied in the domain.
    return this.contains(gtid) || gtid.sequence <= (this.latestIn(gtid.stream)?.sequence ?? -1n);
  }

  extendedBy(later: GtidState): GtidState {
    const added = MariadbState.from(later).entries();
    return MariadbState.of([...this.entries(), ...added.filter((gtid) => !this.repeats(gtid))]);
  }

  carriedInto(listed: GtidState): GtidState {
    // The list says which domains there are, since one can be deleted. It cannot say which GTIDs were repeats.
    const { domains } = MariadbState.from(listed);
    return MariadbState.of([...domains].flatMap(([domain, entries]) => this.domains.get(domain) ?? entries));
  }

  lastOfEach(): ReadonlyArray<Gtid> {
    return this.entries();
  }

  clone(): GtidState {
    const copy = new MariadbState();
    for (const [domain, entries] of this.domains) copy.domains.set(domain, entries.slice());
    return copy;
  }

  position(): string {
    return this.latest().map(formatGtid).join(",");
  }

  toString(): string {
    return this.entries().map(formatGtid).join(",");
  }

  private ordered(): Array<Array<Gtid>> {
    return [...this.domains].sort(([a], [b]) => Number(a) - Number(b)).map(([, entries]) => entries);
  }
}

/** Far more than any topology has; it keeps the work on a peer's list small. */
const MAX_ENTRIES = 10_000;

const checkCount = (count: number): number => {
  if (count > MAX_ENTRIES) throw new ProtocolError(`a list of ${count} GTIDs is over the limit of ${MAX_ENTRIES}`);
  return count;
};

const parseGtid = (text: string): Gtid => {
  const [, domain, serverId, sequence] = /^(\d{1,10})-(\d{1,10})-(\d{1,20})$/.exec(text.trim()) ?? [];
  if (sequence === undefined || Math.max(Number(domain), Number(serverId)) >= 2 ** 32 || BigInt(sequence) >> 64n) {
    throw new ProtocolError(`"${text.slice(0, 80)}" is not a MariaDB GTID, such as 0-1-100`);
  }
  return { stream: String(Number(domain)), serverId: Number(serverId), sequence: BigInt(sequence) };
};

export const parseState = (text: string): MariadbState => {
  const parts = text.trim() === "" ? [] : text.split(",");
  checkCount(parts.length);
  return MariadbState.of(parts.map(parseGtid));
};

export const decodeGtidList = (body: Buffer): MariadbState => {
  const reader = new ByteReader(body);
  const state = new MariadbState();
  for (let count = checkCount(reader.u32() & COUNT_MASK); count > 0; count--) {
    state.add({ stream: String(reader.u32()), serverId: reader.u32(), sequence: reader.u64() });
  }
  return state;
};

export const encodeGtidList = (state: GtidState, flags: number = 0): Buffer => {
  const entries = MariadbState.from(state).entries();
  const body = new ByteWriter().u32(entries.length | flags);
  for (const gtid of entries) body.u32(Number(gtid.stream)).u32(gtid.serverId).u64(gtid.sequence);
  // The server pads an empty list, so that it is long enough to be replaced by a filler for old clients.
  return body.zeros(entries.length === 0 ? 2 : 0).finish();
};
