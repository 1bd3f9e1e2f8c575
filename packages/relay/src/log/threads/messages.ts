/** What passes between the thread that owns a log and one that uses it. All of it survives a structured clone. */

import { type FlavourName, flavourOf, type GtidState } from "@binrelay/protocol/binlog";
import type { ContinuityRecord } from "../continuity-record.ts";
import type { Durability, LogError, LogFile, Mark, NewFile, Timeline } from "../log.ts";

interface PlainGtids {
  readonly flavour: FlavourName;
  readonly text: string;
}

interface PlainMark extends Omit<Mark, "file" | "gtids"> {
  readonly fileNumber: number;
  readonly gtids: PlainGtids;
}

interface PlainTimeline extends Pick<Timeline, "number" | "lastName"> {
  readonly inherited: PlainGtids | undefined;
  readonly unlogged: PlainGtids | undefined;
  readonly record: ContinuityRecord;
}

interface PlainFile extends Omit<LogFile, "timeline"> {
  /** The `id` of one of `FileChanges.timelines`. */
  readonly timeline: number;
  readonly isOnDisk: boolean;
  /** Undefined for the last file, and for one that is gone. */
  readonly size: number | undefined;
}

export interface FileChanges {
  /** Those of `Log.timelines`, then any other that a file refers to. */
  readonly timelines: ReadonlyArray<PlainTimeline & { readonly id: number; readonly isListed: boolean }>;
  readonly changed: ReadonlyArray<PlainFile>;
  readonly removed: ReadonlyArray<number>;
}

/** The first message is one of these, with every file. */
export interface Update {
  readonly kind: "update";
  readonly label: string;
  readonly files: FileChanges | undefined;
  readonly end: PlainMark | undefined;
  /** Set if the other thread may write. */
  readonly loan: { readonly directory: string; readonly durability: Durability } | undefined;
}

export interface Reply {
  readonly kind: "reply";
  readonly id: number;
  readonly value?: unknown;
  readonly error?: Pick<LogError, "reason" | "message">;
}

export type Call =
  | { readonly kind: "read"; readonly fileNumber: number; readonly offset: number; readonly length: number }
  | { readonly kind: "cachedHead" | "countMarkPages"; readonly fileNumber: number }
  | { readonly kind: "markPage"; readonly fileNumber: number; readonly index: number }
  | { readonly kind: "hold"; readonly holder: string; readonly hold: number }
  | {
      readonly kind: "addFile";
      readonly next: Omit<NewFile, "before" | "head"> & { readonly head: Uint8Array; readonly before?: PlainGtids };
    };

/** These get no reply. */
export type Notice =
  | { readonly kind: "moveHold"; readonly hold: number; readonly fileNumber: number }
  | { readonly kind: "releaseHold"; readonly hold: number }
  | { readonly kind: "publish"; readonly end: PlainMark };

export type Request = Notice | (Call & { readonly id: number });

export const plainGtids = (gtids: GtidState): PlainGtids => ({ flavour: gtids.flavour, text: gtids.toString() });

export const gtidsFrom = ({ flavour, text }: PlainGtids): GtidState => flavourOf(flavour).parseGtids(text);

export const plainMark = ({ file, offset, transactions, committed, timestamp, gtids }: Mark): PlainMark => ({
  fileNumber: file.number,
  offset,
  transactions,
  committed,
  timestamp,
  gtids: plainGtids(gtids),
});

export const markFrom = ({ offset, transactions, committed, timestamp, gtids }: PlainMark, file: LogFile): Mark => ({
  file,
  offset,
  transactions,
  committed,
  timestamp,
  gtids: gtidsFrom(gtids),
});

/** A `Buffer` arrives as a plain `Uint8Array`. */
export const bufferFrom = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
