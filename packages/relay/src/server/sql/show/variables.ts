/** SHOW VARIABLES and SHOW STATUS. */

import type { ResultSet } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { ConnectedClient } from "../../clients.ts";
import { type Context, type Failure, seesMirror } from "../context.ts";
import { matches, passes } from "../evaluate.ts";
import type { ShowVariables } from "../parser/index.ts";
import { variableNames, variableText } from "../variables.ts";
import { table, text } from "./table.ts";

type Entry = readonly [name: string, value: string];

/** What MariaDB and MySQL before 8.0.26 call them; later MySQL has the other words too. */
const inBothSpellings = ({ flavour }: Context, entries: ReadonlyArray<Entry>): Entry[] =>
  entries.flatMap(([name, value]): Entry[] => {
    const newer = name.replace("master", "source").replace("slave", "replica");
    return [name, ...(flavour === "mysql" ? [newer] : [])].map((spelling) => [spelling, value]);
  });

/** Counts cover the connections that the account may see, and the source is for those who may see the mirror. */
const statusOf = (context: Context): Map<string, string> => {
  const { account, backend, client, clients } = context;
  const visible = clients.visibleTo(account);
  const count = (test: (other: ConnectedClient) => unknown): string => String(visible.filter(test).length);
  const source = backend.sourceStatus();
  const onOff = (on: boolean): string => (on ? "ON" : "OFF");
  const ofSource: Entry[] = [
    ["Slave_running", onOff(source.state === "streaming")],
    ...inBothSpellings(context, [
      ["Rpl_semi_sync_slave_status", onOff(source.state === "streaming" && source.semisync)],
    ]),
  ];
  return new Map([
    ...inBothSpellings(context, [["Rpl_semi_sync_master_clients", count((other) => other.dump?.status()?.semisync)]]),
    ...(seesMirror(context) ? ofSource : []),
    ["Slaves_connected", count((other) => other.dump)],
    ["Ssl_cipher", client.tls?.cipher ?? ""],
    ["Ssl_version", client.tls?.version ?? ""],
    ["Threads_connected", String(visible.length)],
    ["Threads_running", count((other) => other.activity.command !== "Sleep")],
    ["Uptime", String(Math.floor(process.uptime()))],
  ]);
};

export const showVariables = Effect.fnUntraced(function* (
  context: Context,
  { kind, scope, like, where }: ShowVariables,
): Effect.fn.Return<ResultSet, Failure> {
  const status = kind === "showStatus" ? statusOf(context) : undefined;
  const entries: Entry[] = [];
  for (const name of status ? [...status.keys()].sort() : variableNames(context)) {
    if (like !== undefined && !(yield* matches(context, name, like))) continue;
    const value = status ? status.get(name) : yield* variableText(context, name, scope);
    if (value === undefined) continue;
    const row = new Map(Object.entries({ variable_name: name, value }));
    if (yield* passes(context, where, row)) entries.push([name, value]);
  }
  return table(entries, { Variable_name: text(([name]) => name), Value: text(([, value]) => value) });
});
