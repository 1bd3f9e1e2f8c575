/** `binrelay check`: validates the configuration, tries the source, and says what to change there. */

import { Effect } from "effect";
import { Command } from "effect/cli";
import { plural } from "../../admin/index.ts";
import { checkArchive } from "../../archive/index.ts";
import { hasSource, type RelaySettings } from "../../config/index.ts";
import { formatAddress } from "../../net/index.ts";
import { CommandFailure, EXIT } from "../failure.ts";
import { json, settingsFlags, settingsOf, toggle } from "../flags.ts";
import { columns, print, printJson } from "../output.ts";
import type { Finding } from "./finding.ts";
import { judgeForwarding } from "./forward.ts";
import { checkSource, type SourceReport } from "./source.ts";

/** The configuration as the relay understood it. */
const summarise = ({
  archive,
  dataDir,
  durability,
  retention,
  source,
  server,
  feeds,
  streams,
}: RelaySettings): Array<Finding> => {
  const limits = [
    retention.maxAgeMs && `${retention.maxAgeMs / 1000} seconds`,
    retention.maxBytes && `${retention.maxBytes} bytes`,
  ].filter(Boolean);
  const facts = [
    ["source", source.endpoints.map(({ user, address }) => `${user}@${formatAddress(address)}`).join(", ") || "none"],
    ...(archive ? [["archive", `${archive.url}${archive.recipients.length > 0 ? ", encrypted" : ""}`]] : []),
    ["data", `${dataDir}, durability ${durability}`],
    ["retention", limits.length > 0 ? `at most ${limits.join(" and ")}` : "nothing is deleted"],
    ["listen", server.listen.map(formatAddress).join(", ")],
    ...feeds.map(({ name, plugins }) => ["feed", `${name}: ${plugins.map((plugin) => plugin.name).join(", ")}`]),
    ...streams.map(({ name, feed, sink }) => [
      "stream",
      `${name}: ${feed ? `feed ${feed}` : "the mirror"} to ${sink.name}`,
    ]),
    ...server.accounts.map(({ name, feed }) => ["user", `${name} reads ${feed ? `feed ${feed}` : "the mirror"}`]),
  ];
  const unread = feeds.filter(({ name }) => ![...server.accounts, ...streams].some(({ feed }) => feed === name));
  return [
    ...facts.map(([topic = "", message = ""]): Finding => ({ level: "ok", topic, message })),
    ...unread.map(({ name }): Finding => ({ level: "warning", topic: "feed", message: `no user reads ${name}` })),
  ];
};

const judgeCandidates = (sources: ReadonlyArray<SourceReport>, { source }: RelaySettings): Array<Finding> => {
  const count = (wanted: SourceReport["role"]): number => sources.filter(({ role }) => role === wanted).length;
  // Relays follow their own source, so any one of them will do. So will any node of one Galera cluster.
  const primaries = sources.flatMap(({ role, cluster }, index) => (role === "writable" ? [cluster ?? index] : []));
  const writable = new Set(primaries).size + Math.min(1, count("relay"));
  if (sources.length < 2 || writable === 1) return [];
  if (writable === 0 && source.allowReadOnly && count("read-only") > 0) return [];
  const message = `${writable} of the sources are writable, and the relay waits for exactly one`;
  return [
    {
      level: "error",
      topic: "failover",
      message,
      fix: "SET GLOBAL read_only = ON on each standby, and OFF on the primary",
    },
  ];
};

const section = (title: string, findings: ReadonlyArray<Finding>): ReadonlyArray<string> => {
  const rows = findings.flatMap(({ level, topic, message, fix }) => [
    [`  ${level.padEnd("warning".length)}`, topic, message],
    ...(fix ? [["", "", `fix: ${fix}`]] : []),
  ]);
  return [title, ...columns(rows), ""];
};

export const checkCommand = Command.make(
  "check",
  { ...settingsFlags, offline: toggle("offline", "Check the configuration only"), json },
  (flags) =>
    Effect.gen(function* () {
      const settings = yield* settingsOf(flags);
      const endpoints = flags.offline ? [] : settings.source.endpoints;
      const sources = yield* Effect.forEach(endpoints, (each) => checkSource(each, settings), { concurrency: 8 });
      const reached = endpoints.filter((_, index) => sources[index]?.role);
      const forwarding = flags.offline ? [] : yield* judgeForwarding(settings, reached);
      const configuration = [...summarise(settings), ...judgeCandidates(sources, settings), ...forwarding];
      const archive =
        settings.archive && !flags.offline ? yield* checkArchive(settings.archive, hasSource(settings)) : undefined;
      const all = [...configuration, ...(archive ?? []), ...sources.flatMap(({ findings }) => findings)];
      const count = (level: Finding["level"]): number => all.filter((finding) => finding.level === level).length;
      const ok = count("error") === 0;
      yield* flags.json
        ? printJson({ ok, configuration, sources, archive })
        : print([
            ...section("Configuration", configuration),
            ...sources.flatMap(({ address, findings }) => section(`Source ${address}`, findings)),
            ...(archive ? section("Archive", archive) : []),
            `${plural(count("error"), "error")}, ${plural(count("warning"), "warning")}`,
          ]);
      if (!ok) return yield* new CommandFailure({ message: "", exitCode: EXIT.failed });
    }),
).pipe(
  Command.withShortDescription("Validate the configuration, try the source, and say what to change there"),
  Command.withDescription(
    "Validate the configuration, try the source, and say what to change there. It changes nothing. Exits with 2 for a mistake in the configuration and 1 for an error at the source or the archive.",
  ),
);
