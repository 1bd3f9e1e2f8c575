/**
 * The only refusals that a history may meet where the control carries on. Each rests on a sentence of the manual, and
 * holds only after the actions that the sentence speaks of.
 */

export interface Refusal {
  readonly name: string;
  /** Whether the relay refuses its source, or a replica. */
  readonly of: "source" | "replica";
  readonly says: RegExp;
  /** One of these must be among the recent actions. Without the list, the message is proof enough. */
  readonly after?: readonly string[];
  readonly page: string;
  readonly sentence: string;
}

const REWINDS = ["reset", "restore-dump", "restore-files"];

export const REFUSALS: readonly Refusal[] = [
  {
    name: "source reset or restored",
    of: "source",
    says: /^refused: .*(reset|restored|lacks stored transactions|purged what)/,
    after: REWINDS,
    page: "failover.md",
    sentence: "Was reset or restored, or lost the end of its binlog in a crash",
  },
  {
    name: "standby of a source that was reset",
    of: "source",
    says: /^refused: .*the last source was reset or restored/,
    page: "failover.md",
    sentence: "Another server, after the last source was found reset or restored",
  },
  {
    name: "source purged",
    of: "source",
    says: /^refused: .*purged what/,
    after: ["purge"],
    page: "failover.md",
    sentence: "Has purged what follows the mirror",
  },
  {
    name: "standby without the transactions in its binlog",
    of: "source",
    says: /^refused: .*(lacks stored transactions|purged what)/,
    after: ["no-updates"],
    page: "failover.md",
    sentence: "Lacks stored transactions",
  },
  {
    name: "standby that knows nothing of an idle domain",
    of: "source",
    says: /^refused: .*lacks stored transactions/,
    after: ["lacks-domain"],
    page: "failover.md",
    sentence: "A MariaDB standby whose dump named no GTID of an idle domain",
  },
  {
    name: "standby seeded from a backup later than the mirror",
    of: "source",
    says: /^refused: .*seeded from a later backup/,
    after: ["promote"],
    page: "failover.md",
    sentence: "A MariaDB standby that was seeded from a backup later than the mirror's end",
  },
  {
    name: "gtid_mode changed before the rest was sent",
    of: "source",
    says: /^refused: .*it will not send what follows/,
    after: ["gtid-mode"],
    page: "failover.md",
    sentence: "MySQL that will not send what follows",
  },
  {
    name: "another server without GTIDs",
    of: "source",
    says: /^refused: .*another server, and without GTIDs/,
    after: ["promote"],
    page: "failover.md",
    sentence: "Nothing can show that it continues the history",
  },
  {
    name: "position on an earlier timeline",
    of: "replica",
    says: /belongs to an earlier timeline/,
    page: "failover.md",
    sentence: "A file name that an earlier timeline could have used is refused from then on",
  },
  {
    name: "history that the operator broke",
    of: "replica",
    says: /history breaks/,
    page: "failover.md",
    sentence: "No reader crosses a break.",
  },
  {
    name: "MariaDB's own fault at a reconnect across a change of checksum",
    of: "replica",
    says: /Could not parse relay log event/,
    after: ["checksum"],
    page: "source-settings.md",
    sentence: "A MariaDB replica that reconnects by itself across a change of `binlog_checksum` can stop",
  },
  {
    name: "empty position, after a source that began without a GTID",
    of: "replica",
    says: /an empty position may be that of a dump/,
    after: ["promote"],
    page: "replica-checks.md",
    sentence: "Otherwise the replica gets error 1236",
  },
  {
    name: "position that a refused source has too",
    of: "replica",
    says: /which may have this position too/,
    after: REWINDS,
    page: "replica-checks.md",
    sentence: "Is on both, after different transactions",
  },
  {
    name: "never stored",
    of: "replica",
    says: /purged, or was never stored|unknown, or has been purged|is unknown; the relay has|not in the source's binlog/,
    after: ["relay-new", "accept"],
    page: "fan-out.md",
    sentence: "A file or GTIDs that were purged or never stored",
  },
];

export function findRefusal(of: Refusal["of"], message: string, recent: ReadonlySet<string>) {
  return REFUSALS.find(
    (refusal) =>
      refusal.of === of && refusal.says.test(message) && (refusal.after?.some((name) => recent.has(name)) ?? true),
  );
}
