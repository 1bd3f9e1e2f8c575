/** Plays a history, and counts what happened in it. */

import type { Kind, Server } from "../harness/index.ts";
import { ACTIONS } from "./actions.ts";
import { judge } from "./judge.ts";
import { PATIENCE_MS, type RelayOutcome, settleDirect, settleRelay } from "./settle.ts";
import { OPTIONS, type Option, Stage } from "./stage.ts";

export interface PlayOptions {
  /** From `startReplicaServers`. */
  readonly servers: Server[];
  readonly count?: (what: string) => void;
  readonly patienceMs?: number;
  /** The relay's configuration, in place of the usual one. */
  readonly config?: object;
}

/**
 * Before each action, whoever is attached to the source has seen the last one, so that a seed always plays the same
 * way. The actions that stop the relay or the replicas are what leaves them behind.
 */
async function settle(stage: Stage, known: RelayOutcome | undefined) {
  const direct = stage.replicasRun ? Object.values(stage.controls) : [];
  const [relay] = await Promise.all([
    stage.relayRuns ? settleRelay(stage, known) : undefined,
    ...direct.map((control) => settleDirect(stage, control)),
  ]);
  return relay;
}

/** The relay is judged after each write at which it and the replicas are running. */
export async function play(kind: Kind, words: readonly string[], options: PlayOptions) {
  const { servers, count = () => {}, patienceMs = PATIENCE_MS, config } = options;
  const steps = words.filter((word) => !(word in OPTIONS));
  const unknown = steps.find((word) => !(word.split(":")[0] in ACTIONS));
  if (unknown !== undefined) throw new Error(`There is no action "${unknown}"`);

  const stage = await Stage.start(kind, new Set(words.filter((word) => word in OPTIONS) as Option[]), servers, config);
  const played: string[] = [];
  const note = (what: string) => {
    played.push(`(${what})`);
    count(what);
  };
  try {
    let relay: RelayOutcome | undefined;
    for (const word of steps) {
      const [name, ...variants] = word.split(":");
      relay = await settle(stage, relay);
      played.push(word);
      count(`action ${name === "write" ? name : word}`);
      stage.recent.add(name);
      stage.justWritten = undefined;
      await ACTIONS[name](stage, variants);
      if (name !== "write" || !stage.relayRuns || !stage.replicasRun) continue;
      await judge({ stage, patienceMs, note });
      relay = undefined;
    }
  } catch (error) {
    error.message =
      `${error.message}\nPlayed: ${played.join(" ")}\n` +
      `To play it again: BINRELAY_HISTORY='${kind} ${words.join(" ")}' npx vitest run test/history/histories`;
    throw error;
  } finally {
    // Left attached, they would find the next history's servers on a port used before.
    await Promise.all(stage.replicas.map((replica) => replica.detach()));
  }
}
