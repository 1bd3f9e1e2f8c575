/** Waits for the controls and the relay to make what they will of the source, and says what that was. */

import { isDeepStrictEqual } from "node:util";
import { eventually } from "../harness/index.ts";
import { rowsOf } from "./ledger.ts";
import type { Replica, Sighting } from "./replica.ts";
import type { Stage } from "./stage.ts";

/** Longer than the pause between a replica's attempts to connect, and between the relay's. */
const STEADY_MS = 2500;

/** How long anything may take on a busy machine. Only a failing history waits this long. */
export const PATIENCE_MS = 15_000;

/** Gives a function that tells whether it has been shown the same value for `STEADY_MS`. */
function steadiness() {
  let last: { value: unknown; since: number } | undefined;
  return (value: unknown) => {
    if (last === undefined || !isDeepStrictEqual(last.value, value)) last = { value, since: Date.now() };
    return Date.now() - last.since >= STEADY_MS;
  };
}

export interface Outcome extends Sighting {
  /** Whether it holds what the source holds, without an error. */
  readonly followed: boolean;
}

async function endOf({ source }: Stage) {
  const { file, offset } = await source.server.position();
  return `${file}:${offset}`;
}

/** A direct replica ends level with the source, stopped by an error, or connected and getting no more. */
export function settleDirect(stage: Stage, replica: Replica): Promise<Outcome> {
  const steady = steadiness();
  return eventually(async () => {
    const seen = await replica.look();
    const followed = !seen.error && isDeepStrictEqual(seen.rows, await rowsOf(stage.source.server));
    const hasLatest = stage.justWritten === undefined || Object.values(seen.rows).flat().includes(stage.justWritten);
    const level = hasLatest && seen.at === (await endOf(stage));
    if (seen.error || (seen.connected && (level || (steady(seen) && seen.idle)))) return { ...seen, followed };
    throw new Error(`${replica.name} does not settle: ${JSON.stringify(seen)}`);
  }, PATIENCE_MS);
}

export interface RelayOutcome {
  /** `level` has all of the source's binlog. `silent` calls itself streaming, and has not. */
  readonly state: "level" | "complaining" | "silent";
  readonly reason: string;
}

export async function lookAtRelay(stage: Stage): Promise<RelayOutcome> {
  const { source, mirror } = await stage.relay.status();
  const at = `${mirror.end?.file}:${mirror.end?.offset}`;
  if (source.state !== "streaming") return { state: "complaining", reason: `${source.state}: ${source.reason}` };
  const end = await endOf(stage);
  // After a reset, the source can end by chance where the mirror does.
  const hasLatest = stage.justWritten === undefined || stage.notStored("mirror", [stage.justWritten]).length === 0;
  return {
    state: at === end && hasLatest ? "level" : "silent",
    reason: `streaming at ${at}, with the source at ${end}`,
  };
}

/** A complaint counts once it has outlasted another attempt, or if it is the one `known` from before. */
export function settleRelay(stage: Stage, known?: RelayOutcome): Promise<RelayOutcome> {
  const steady = steadiness();
  let complaint: RelayOutcome | undefined;
  return eventually(async () => {
    const now = await lookAtRelay(stage);
    if (now.state === "level" || (now.state === "complaining" && now.reason === known?.reason)) return now;
    // Between two failures of a dump, the relay may be streaming for a moment.
    if (now.state === "complaining") complaint = now;
    const passing = /^connecting|^waiting: .*(closed|reset|connect)/.test(now.reason);
    if (steady(complaint ?? now) && !passing) return now;
    throw new Error(`The relay does not settle: ${now.reason}`);
  }, PATIENCE_MS);
}
