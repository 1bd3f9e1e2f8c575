/** The flags that `seed` and `compare` share, and what they come to. */

import { Effect } from "effect";
import { type Account, ConfigError, endpointOf, type RelaySettings, suggest } from "../../config/index.ts";
import type { Endpoint, OriginOptions, ServedLog, SnapshotError } from "../../snapshot/index.ts";
import { optional, repeated, settingsFlags, settingsOf } from "../flags.ts";
import { makeProgress, type Progress } from "./progress.ts";
import { openServedLog } from "./served-log.ts";

export const snapshotFlags = {
  user: optional("user", "ACCOUNT", "The relay's account that the replica uses, and so its log. Default: the only one"),
  from: optional("from", "URL", "The source, or a replica of it, with a login that may read it. Default: the relay's"),
  to: optional("to", "URL", "The replica, as mysql://USER:PASSWORD@HOST:PORT"),
  table: repeated("table", "DB.TABLE", "Only this table, by its name at the source"),
  ...settingsFlags,
};

type SnapshotFlags = Parameters<typeof settingsOf>[0] & {
  readonly user: string | undefined;
  readonly from: string | undefined;
  readonly table: ReadonlyArray<string>;
};

export interface SnapshotSetUp extends Omit<OriginOptions, "withPrograms"> {
  readonly settings: RelaySettings;
  readonly account: Account;
  readonly log: ServedLog;
  readonly tables: ReadonlyArray<string>;
  readonly reporter: Progress;
}

const accountNamed = (
  accounts: ReadonlyArray<Account>,
  name: string | undefined,
): Effect.Effect<Account, ConfigError> => {
  const names = accounts.map((account) => account.name);
  const found = name === undefined && accounts.length === 1 ? accounts[0] : accounts.find((each) => each.name === name);
  if (found) return Effect.succeed(found);
  const problem =
    name === undefined
      ? `name one of the relay's accounts: ${names.join(", ")}`
      : `the relay has no account "${name}"; ${suggest(name, names)}`;
  return Effect.fail(new ConfigError({ message: `--user: ${problem}` }));
};

/** A URL without a password takes the one in this variable of the environment, which `ps` does not show. */
export const serverAt = (
  flag: "from" | "to",
  url: string,
  settings: RelaySettings,
): Effect.Effect<Endpoint, ConfigError> =>
  endpointOf(`--${flag}`, url, {
    password: process.env[`BINRELAY_${flag.toUpperCase()}_PASSWORD`],
    like: flag === "from" ? settings.source.endpoints[0] : undefined,
  });

/** `needsRelay` is false for a script, which may be written before the relay has ever run. */
export const setUpSnapshot = Effect.fnUntraced(function* (
  flags: SnapshotFlags,
  needsRelay: boolean,
): Effect.fn.Return<SnapshotSetUp, ConfigError | SnapshotError> {
  const settings = yield* settingsOf(flags);
  const account = yield* accountNamed(settings.server.accounts, flags.user);
  const unqualified = flags.table.find((name) => !/^.+\..+$/s.test(name));
  if (unqualified !== undefined)
    return yield* new ConfigError({ message: `--table: expected DB.TABLE, not "${unqualified}"` });
  const from = flags.from === undefined ? undefined : yield* serverAt("from", flags.from, settings);
  const reporter = makeProgress();
  const feed = settings.feeds.find(({ name }) => name === account.feed);
  const { log, sourceId } = yield* openServedLog({ settings, feed, needsRelay, reporter });
  const feeds = settings.feeds.map(({ name }) => name);
  return {
    settings,
    account,
    log,
    sourceId,
    from,
    feeds,
    reporter,
    sources: settings.source.endpoints,
    tables: flags.table,
  };
});
