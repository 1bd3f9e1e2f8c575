/** Whether commits on the source wait for acknowledgements, under either of the names that its plugin can have. */

import type { SourceSemisync } from "@binrelay/plugins/api";
import { Effect } from "effect";
import type { ClientError } from "../net/index.ts";
import { type Candidate, SEMISYNC_PLUGINS } from "./inspect.ts";

/** Undefined if the source has no semi-sync plugin. */
const pluginOf = ({ settings }: Candidate): string | undefined =>
  SEMISYNC_PLUGINS.find((plugin) => settings[`${plugin}_enabled`] !== undefined);

/** As far as the source's variables tell. */
export const semisyncSwitch = (source: Candidate): SourceSemisync | undefined => {
  const plugin = pluginOf(source);
  if (plugin === undefined) return undefined;
  const variable = `${plugin}_enabled`;
  return { variable, state: source.settings[variable] === "ON" ? "on" : "off" };
};

interface SemisyncReading extends SourceSemisync {
  /** How many dumps the source takes acknowledgements from, where it says. */
  readonly clients?: number;
}

export const readSemisync = Effect.fnUntraced(function* (
  source: Candidate,
): Effect.fn.Return<SemisyncReading | undefined, ClientError> {
  const found = semisyncSwitch(source);
  if (found?.state !== "on" || source.isRelay) return found;
  const [status, clients] = [`${pluginOf(source)}_status`, `${pluginOf(source)}_clients`];
  const rows = yield* source.client.query(`SHOW GLOBAL STATUS WHERE Variable_name IN ('${status}','${clients}')`);
  const values = new Map(rows.map(([name, value]) => [name?.toLowerCase(), value]));
  return {
    variable: found.variable,
    state: values.get(status) === "OFF" ? "timed out" : "on",
    clients: values.has(clients) ? Number(values.get(clients)) : undefined,
  };
});
