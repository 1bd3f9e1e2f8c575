/**
 * Draws a history from a seed. A history is a list of words, so that one can be printed, shortened and played again:
 * first the options that hold throughout (stage.ts), then the actions (actions.ts).
 */

import { createHash } from "node:crypto";
import { type Kind, mysqlAtLeast, traits } from "../harness/index.ts";

/** The release from which a source is upgraded in place. Replicas are of the newer one from the start. */
export const OLDER: Partial<Record<Kind, Kind>> = {
  "mariadb-11.8": "mariadb-10.11",
  // Only 8.0 can open the files of 5.7.
  ...(mysqlAtLeast("mysql-8", "8.1") ? {} : { "mysql-8": "mysql-5.7" }),
};

/** A weight, and what to do if it is drawn. */
type Choice = readonly [weight: number, take: () => void];

function dice(seed: number) {
  let thrown = 0;
  const below = (limit: number) => createHash("sha1").update(`${seed}:${thrown++}`).digest().readUInt32BE() % limit;
  return {
    below,
    chance: (percent: number) => below(100) < percent,
    choose(choices: readonly Choice[]) {
      let left = below(choices.reduce((sum, [weight]) => sum + weight, 0));
      for (const [weight, take] of choices) {
        left -= weight;
        if (left < 0) return take();
      }
    },
  };
}

export function planHistory(kind: Kind, seed: number): string[] {
  const { below, chance, choose } = dice(seed);
  const maybe = (percent: number, word: string) => (chance(percent) ? [word] : []);
  const mariadb = traits(kind).flavour === "mariadb";

  let older = kind in OLDER && chance(30);
  const hasSemisync = () => traits((older && OLDER[kind]) || kind).semisync;
  const options = [
    ...(older ? ["older"] : []),
    ...maybe(70, "accepting"),
    ...maybe(40, "feed-by-position"),
    ...(mariadb ? [...maybe(30, "domains"), ...maybe(30, "strict")] : []),
  ];

  const steps = hasSemisync() ? maybe(60, "semisync") : [];
  let gtids = true;
  /** The earliest step before which a standby can be set up, and a backup of the present source be taken. */
  let standbyFrom = 0;
  let backupFrom = 0;
  /** How many more actions pass before the relay, or the replicas, come back. */
  const away = { relay: 0, replicas: 0 };

  const write = () => steps.push(`write:${chance(15) ? 12 + below(20) : 1 + below(5)}`);
  const insert = (from: number, word: string) => steps.splice(from + below(steps.length - from + 1), 0, word);
  const act = (word: string) => () => void steps.push(word);
  const where = (possible: boolean, weight: number) => (possible ? weight : 0);

  function promote() {
    insert(standbyFrom, ["standby", ...maybe(35, "no-updates"), ...maybe(35, "same-name")].join(":"));
    steps.push(["promote", ...maybe(25, "reset")].join(":"));
    standbyFrom = backupFrom = steps.length;
    older = false;
  }

  function restoreFiles() {
    insert(backupFrom, "backup");
    steps.push("restore-files");
    backupFrom = steps.length;
  }

  function upgrade() {
    steps.push("upgrade");
    backupFrom = steps.length;
    older = false;
  }

  function changeGtidMode() {
    gtids = !gtids;
    steps.push(["gtid-mode", ...maybe(40, "restart")].join(":"));
  }

  function leave(who: keyof typeof away, word: string) {
    steps.push(word);
    away[who] = 2 + below(3);
  }

  if (chance(90)) write();
  for (let left = 6 + below(5); left > 0; left--) {
    const relayUp = away.relay === 0;
    choose([
      [6, act("restart")],
      [6, act("kill")],
      [8, act("rotate")],
      [9, () => steps.push(...maybe(70, "rotate"), "purge")],
      [4, act("reset")],
      [4, act("reset:keep-gtids")],
      [3, act("restore-dump")],
      [3, act("restore-dump:foreign")],
      [2, restoreFiles],
      [6, act("checksum")],
      [6, () => steps.push(["server-id", ...maybe(30, "restart")].join(":"))],
      [where(hasSemisync(), 6), act("semisync")],
      [where(!mariadb, gtids ? 8 : 24), changeGtidMode],
      [where(gtids, 12), promote],
      [where(older, 30), upgrade],
      [where(relayUp, 3), () => steps.push(chance(50) ? "relay-stop" : "relay-kill", "relay-start")],
      [where(relayUp, 9), () => leave("relay", chance(50) ? "relay-stop" : "relay-kill")],
      [where(relayUp, 3), act("relay-new")],
      [where(away.replicas === 0, 8), () => leave("replicas", "replicas-stop")],
      [where(relayUp, 3), act("replicas-new")],
      [where(relayUp, 2), act("replicas-new:empty")],
    ]);
    if (chance(65)) write();
    for (const who of ["relay", "replicas"] as const) {
      if (away[who] === 0) continue;
      away[who] = left === 1 ? 0 : away[who] - 1;
      if (away[who] === 0) steps.push(`${who}-start`);
    }
  }
  if (!steps.at(-1)?.startsWith("write")) write();
  return [...options, ...steps];
}
