/** Judges the relay by what its replicas hold beside the controls, and then mends what has rightly stopped. */

import { isDeepStrictEqual } from "node:util";
import { binrelay, eventually } from "../harness/index.ts";
import { DATABASES, databasesOf, type Rows, rowsOf } from "./ledger.ts";
import { findRefusal } from "./refusals.ts";
import type { Mode, Replica } from "./replica.ts";
import { lookAtRelay, type Outcome, type RelayOutcome, settleDirect, settleRelay } from "./settle.ts";
import type { Stage } from "./stage.ts";

type Controls = Record<Mode, Outcome>;

export interface Court {
  readonly stage: Stage;
  /** How long a replica or the relay has to come right. */
  readonly patienceMs: number;
  /** Records something that happened and is no failure. */
  note(what: string): void;
}

const show = ({ rows, error }: { rows: Rows; error?: string | undefined }) =>
  `shop [${rows.shop}] other [${rows.other}]${error ? `, stopped: ${error}` : ""}`;

async function settleControls(stage: Stage): Promise<Controls> {
  const [gtid, position] = await Promise.all(Object.values(stage.controls).map((each) => settleDirect(stage, each)));
  return { gtid, position };
}

const anyFollowed = (controls: Controls) => controls.gtid.followed || controls.position.followed;

async function judgeRelay({ stage, patienceMs, note }: Court, controls: Controls): Promise<RelayOutcome> {
  let outcome = await settleRelay(stage);
  return eventually(async () => {
    if (outcome.state === "level") return outcome;
    if (outcome.state === "complaining") {
      const refusal = findRefusal("source", outcome.reason, stage.recent);
      if (refusal || !anyFollowed(controls)) {
        note(`relay refused: ${refusal?.name ?? "what stopped the controls"}`);
        return outcome;
      }
    } else if (Object.values(controls).some(({ followed, error }) => !followed && !error)) {
      note("relay left waiting, as a control was");
      return outcome;
    }
    const { state, reason } = outcome;
    outcome = await lookAtRelay(stage);
    throw new Error(
      state === "silent"
        ? `The relay calls itself healthy and gets nothing: ${reason}`
        : `The relay refuses what a control followed, and the manual does not say why: ${reason}`,
    );
  }, patienceMs);
}

/** The mirror must have every acknowledged commit, and the feed each one that it keeps. */
function judgeStored(stage: Stage) {
  const kept = stage.acknowledged.filter((id) => databasesOf(id).includes("shop"));
  const lost = { mirror: stage.notStored("mirror", stage.acknowledged), feed: stage.notStored("feeds", kept) };
  for (const [log, ids] of Object.entries(lost)) {
    if (ids.length > 0) throw new Error(`Acknowledged commits are not served: the ${log} lacks [${ids}]`);
  }
}

/** Gives whether the replica holds what the source holds, and can be left as it is. */
async function judgeReplica({ stage, note }: Court, replica: Replica, controls: Controls, relay: RelayOutcome) {
  const control = controls[replica.mode];
  const source = stage.shareOf(replica, await rowsOf(stage.source.server));
  const seen = await replica.look();
  const failure = (what: string) =>
    new Error(
      `${what}.\n  ${replica.name}: ${show(seen)}, at ${seen.at}\n  the control: ${show(control)}\n` +
        `  the source: ${show({ rows: source })}\n  the relay: ${relay.reason}`,
    );

  if (seen.error !== undefined) {
    if (replica.abandoned !== undefined || !control.followed) return false;
    // Seeded from a source that the relay refuses, it has a position that the relay cannot serve.
    const wasRefused = relay.state === "complaining" || stage.recent.has("accept");
    if (wasRefused && stage.recent.has("replicas-new")) return false;
    const refusal = findRefusal("replica", seen.error, stage.recent);
    if (!refusal) throw failure("A replica is stopped where the control followed, and the manual does not say why");
    note(`replica refused: ${refusal.name}`);
    return false;
  }
  if (!seen.connected) throw failure(`A replica cannot connect: ${await replica.describeLink()}`);
  // One that has been sent nothing yet may be about to stop as its control has, so it is seeded again with it.
  if (isDeepStrictEqual(seen.rows, source)) return control.followed || !seen.at.startsWith(":");

  // A source that was reset can leave a direct replica wrong without an error. The relay need do no better.
  const asControl = control.error === undefined && isDeepStrictEqual(seen.rows, stage.shareOf(replica, control.rows));
  if (asControl) {
    note("replica wrong in silence, as its control was");
    return false;
  }
  // A restore removes rows without logging that. After RESET MASTER, a direct replica may also skip new commits.
  const isWithControlsSurplus = DATABASES.every((name) => {
    const surplus = stage.shareOf(replica, control.rows)[name].filter((id) => !source[name].includes(id));
    return isDeepStrictEqual(
      seen.rows[name],
      [...source[name], ...surplus].sort((a, b) => a - b),
    );
  });
  if (stage.recent.has("accept") && control.error === undefined && isWithControlsSurplus) {
    note("replica has every commit, and keeps the rows that its control keeps after an accepted restore");
    return false;
  }
  // An empty data directory knows no more than the source, which has left the control wrong too, from another point.
  if (stage.recent.has("relay-new") && control.error === undefined && !control.followed) {
    note("replica wrong in silence behind a new data directory, as its control was");
    return false;
  }
  // Only MySQL tells a replica of rows that it never logged, and only by GTID. The control may have stopped for another reason.
  const logged = (rows: Rows) => ({ ...rows, shop: rows.shop.filter((id) => !stage.unlogged.has(id)) });
  const isTold = replica.mode === "gtid" && replica.server.flavour === "mysql";
  if (!isTold && isDeepStrictEqual(logged(seen.rows), logged(source))) {
    note("replica lacks only rows that were never logged");
    return false;
  }
  if (relay.state === "level") throw failure("A replica differs from the control, and reports no error");

  const held = new Set([...seen.rows.shop, ...seen.rows.other]);
  const owed = stage.acknowledged.filter((id) => replica !== stage.feedReplica || databasesOf(id).includes("shop"));
  if (control.followed && owed.some((id) => !held.has(id))) throw failure("An acknowledged commit is not served");
  if (Object.values(seen.rows).some((ids) => new Set(ids).size < ids.length)) throw failure("A commit is repeated");
  return false;
}

/** Gives whether the relay now follows the source again, with its stored log. */
async function accept({ stage, note }: Court, refusal: RelayOutcome) {
  if (!stage.options.has("accepting") || !refusal.reason.includes("source accept")) return false;
  const { code, output } = await binrelay(["source", "accept", "--data-dir", stage.relay.dataDir]);
  if (code !== 0) throw new Error(`The relay offered \`source accept\`, which exited with ${code}: ${output}`);
  stage.recent.add("accept");
  stage.justWritten = undefined;
  note("accepted the source");
  await stage.relay.caughtUp(stage.source.server);
  return true;
}

/** Throws if the relay is at fault. Otherwise it leaves the relay and every replica following the source. */
export async function judge(court: Court): Promise<void> {
  const { stage, patienceMs, note } = court;
  const controls = await settleControls(stage);
  const relay = await judgeRelay(court, controls);
  await eventually(() => judgeStored(stage), patienceMs);
  const sound = await Promise.all(
    stage.behindRelay.map((replica) =>
      eventually(async () => ({ replica, sound: await judgeReplica(court, replica, controls, relay) }), patienceMs),
    ),
  );

  if (relay.state === "silent" && !stage.recent.has("reconnect")) {
    stage.recent.add("reconnect");
    await stage.source.dropReplicas();
    return judge(court);
  }
  if (relay.state === "complaining" && !stage.recent.has("accept") && (await accept(court, relay))) return judge(court);

  const stopped = Object.entries(stage.controls).flatMap(([mode, each]) => (controls[mode].followed ? [] : [each]));
  note(stopped.length === 0 ? "both controls followed" : "a control did not follow");
  if (relay.state === "level") {
    await stage.seed([...stopped, ...sound.filter((each) => !each.sound).map(({ replica }) => replica)]);
  } else {
    note("started a new data directory");
    await stage.renewRelay();
    await stage.relay.caughtUp(stage.source.server);
    await stage.seed([...stopped, ...stage.behindRelay]);
  }
  await returnToGtids(stage);
  stage.recent.clear();
  stage.justWritten = undefined;
  stage.acknowledged = [];
}

/** Once MySQL has GTIDs again, the replicas that went by position for want of them go back. */
async function returnToGtids(stage: Stage) {
  if (!stage.source.settings.gtids) return;
  for (const replica of stage.replicas) {
    if (replica.mode !== replica.wanted) await replica.useGtids(stage.upstreamOf(replica));
  }
}
