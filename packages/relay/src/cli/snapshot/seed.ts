/** `binrelay seed`: makes an empty server a running replica of one of the relay's logs. */

import { hostname } from "node:os";
import { Effect, Redacted } from "effect";
import { Command } from "effect/cli";
import { formatSeconds, plural } from "../../admin/index.ts";
import { ConfigError, hostAndPort } from "../../config/index.ts";
import { type RelayLogin, seedScript, seedServer } from "../../snapshot/index.ts";
import { optional } from "../flags.ts";
import { print } from "../output.ts";
import { withSnapshotEndings } from "./endings.ts";
import { type SnapshotSetUp, serverAt, setUpSnapshot, snapshotFlags } from "./options.ts";

const PARALLEL = { usual: 4, most: 64 };
const WILDCARDS = ["0.0.0.0", "::"];

const misuse = (message: string): ConfigError => new ConfigError({ message });

const relayLogin = Effect.fnUntraced(function* (
  { settings: { server }, account }: SnapshotSetUp,
  given: string | undefined,
): Effect.fn.Return<RelayLogin, ConfigError> {
  const listener = server.listen.find((address) => "host" in address);
  const address = given === undefined ? listener : hostAndPort(given);
  if (!address?.port) return yield* misuse("--relay: expected the HOST:PORT at which the replica reaches the relay");
  const fromEnvironment = process.env.BINRELAY_USER_PASSWORD;
  const password = account.password ?? (fromEnvironment === undefined ? undefined : Redacted.make(fromEnvironment));
  if (password === undefined) {
    return yield* misuse(
      `the configuration has only a hash of ${account.name}'s password; put the password in BINRELAY_USER_PASSWORD`,
    );
  }
  const host = WILDCARDS.includes(address.host) ? hostname() : address.host;
  const tls = account.requireTls || account.requireClientCertificate;
  return { host, port: address.port, user: account.name, password, tls };
});

export const seedCommand = Command.make(
  "seed",
  {
    output: optional("output", "FILE", "Write a SQL script instead of loading a server"),
    relay: optional("relay", "HOST:PORT", "Where the replica reaches the relay. Default: its first listener"),
    parallel: optional("parallel", "N", `How many sessions load rows at once. Default: ${PARALLEL.usual}`),
    ...snapshotFlags,
  },
  ({ to, output, ...flags }) =>
    Effect.gen(function* () {
      if ((to === undefined) === (output === undefined)) return yield* misuse("give either --to URL or --output FILE");
      const parallel = Number(flags.parallel ?? PARALLEL.usual);
      if (!Number.isInteger(parallel) || parallel < 1 || parallel > PARALLEL.most) {
        return yield* misuse(`--parallel: expected a number from 1 to ${PARALLEL.most}`);
      }
      const began = performance.now();
      const setUp = yield* setUpSnapshot(flags, to !== undefined);
      const options = { ...setUp, parallel, relay: yield* relayLogin(setUp, flags.relay) };
      const { tables, rows } = yield* Effect.ensuring(
        to === undefined
          ? seedScript(options, output as string)
          : Effect.flatMap(serverAt("to", to, setUp.settings), (target) => seedServer(options, target)),
        setUp.reporter.clear,
      );
      const amount = `${plural(rows, "row")} of ${plural(tables, "table")} in ${formatSeconds((performance.now() - began) / 1000)}`;
      yield* print([
        to === undefined ? `Wrote ${amount} to ${output}` : `Seeded ${amount}. The replica is in step with the relay`,
      ]);
    }).pipe(withSnapshotEndings),
).pipe(
  Command.withShortDescription("Make an empty server a running replica"),
  Command.withDescription(
    "Copy a live source to an empty server through the plugins of the account's feed, point it at the relay, and wait until it is in step. With --table, add tables to a running replica.",
  ),
  Command.withExamples([
    {
      command: "binrelay seed --user analytics --from mysql://root@db1 --to mysql://root@db2",
      description: "Seed db2",
    },
    {
      command: "binrelay seed --user analytics --from mysql://root@db1 --output seed.sql",
      description: "Write a script",
    },
  ]),
);
