/** What an operator does in a history. A word is an action's name, followed by its variants: `promote:reset`. */

import { eventually } from "../harness/index.ts";
import { loadRows, NO_ROWS, rowsOf, takeDump } from "./ledger.ts";
import { Replica } from "./replica.ts";
import { settleDirect } from "./settle.ts";
import { onOff, Source } from "./source.ts";
import type { Stage } from "./stage.ts";

type Action = (stage: Stage, variants: string[]) => Promise<unknown>;

const GTID_MODES = ["OFF", "OFF_PERMISSIVE", "ON_PERMISSIVE", "ON"];

/** A source keeps a file for as long as a dump or its crash recovery needs it. */
const PURGE_PATIENCE_MS = 2000;

async function write(stage: Stage, [count = "1"]: string[]) {
  stage.lastDump = { ...(await takeDump(stage.source.server)), gtids: await stage.source.gtidState() };
  for (let left = Number(count); left > 0; left--) {
    const id = stage.nextCommit();
    const domain = stage.options.has("domains") && id % 3 === 0 ? 1 : 0;
    if (await stage.source.commit(id, domain)) stage.acknowledged.push(id);
    stage.justWritten = id;
  }
}

async function purge({ source }: Stage) {
  const { file } = await source.server.position();
  const deadline = Date.now() + PURGE_PATIENCE_MS;
  await eventually(async () => {
    await source.server.sql("PURGE BINARY LOGS TO ?", [file]);
    return (await source.oldestFile()) === file || Date.now() > deadline;
  });
}

/** Takes the source back to before its latest writes, or adds the rows and GTIDs of some other server's dump. */
async function restoreDump(stage: Stage, variants: string[]) {
  const { source } = stage;
  if (!variants.includes("foreign")) {
    await loadRows(source.server, stage.lastDump?.rows ?? NO_ROWS);
    return source.reset(stage.lastDump?.gtids);
  }
  const id = stage.nextCommit();
  stage.unlogged.add(id);
  const rows = await rowsOf(source.server);
  await loadRows(source.server, { ...rows, shop: [...rows.shop, id] });
  const mariadb = source.server.flavour === "mariadb";
  const added = mariadb ? `${100 + id}-99-5` : `99999999-9999-9999-9999-${String(id).padStart(12, "0")}:1-5`;
  const own = await source.gtidState();
  // MySQL 8 can add to its purged set at any time, and 5.7 only while it has no GTIDs.
  if (source.server.kind === "mysql-8" || (!mariadb && own === "")) {
    return source.server.sql("SET GLOBAL gtid_purged = ?", [own === "" ? added : `+${added}`]);
  }
  return source.reset(own === "" ? added : `${own},${added}`);
}

async function changeGtidMode({ source }: Stage, variants: string[]) {
  source.settings.gtids = !source.settings.gtids;
  if (variants.includes("restart")) return source.restart();
  const modes = source.settings.gtids ? GTID_MODES : GTID_MODES.toReversed();
  for (const mode of modes.slice(1)) {
    // The last step down is refused until the dumps by GTID have gone.
    await eventually(() => source.server.sql(`SET GLOBAL gtid_mode = ${mode}`));
  }
}

async function changeServerId(stage: Stage, variants: string[]) {
  const { source } = stage;
  source.settings.serverId = stage.nextServerId();
  if (variants.includes("restart")) await source.restart();
  else await source.server.sql("SET GLOBAL server_id = ?", [source.settings.serverId]);
}

async function addStandby(stage: Stage, variants: string[]) {
  const serverId = stage.nextServerId();
  const source = await Source.start(stage.kind, {
    serverId,
    binlogName: variants.includes("same-name") ? stage.source.settings.binlogName : `db${serverId}`,
    checksum: true,
    semisync: false,
    gtids: true,
    logsUpdates: !variants.includes("no-updates"),
  });
  stage.standby = { source, replica: new Replica("the standby", source.server, "gtid") };
  if (stage.source.settings.gtids) await stage.seed([stage.standby.replica]);
}

/** The standby has every commit when the source dies. If it has lost its way, it is first seeded again. */
async function promote(stage: Stage, variants: string[]) {
  if (stage.standby === undefined) await addStandby(stage, []);
  const { source, replica } = stage.standby;
  const attached = (await source.server.sql("SHOW SLAVE STATUS")).length > 0;
  if (!attached || !(await settleDirect(stage, replica)).followed) await stage.seed([replica]);

  const { semisync } = stage.source.settings;
  await stage.source.server.kill();
  await replica.detach();
  if (variants.includes("reset")) await source.reset();
  stage.source = source;
  stage.standby = stage.lastDump = undefined;
  if (stage.mayLackDomain) stage.recent.add("lacks-domain");
  stage.mayLackDomain ||= stage.options.has("domains") && (!source.settings.logsUpdates || variants.includes("reset"));
  if (!source.settings.logsUpdates) stage.recent.add("no-updates");
  if (variants.includes("reset")) stage.recent.add("reset");
  if (semisync) await switchSemisync(stage);

  stage.address.pointAt(source.server);
  for (const control of Object.values(stage.controls)) {
    await control.moveTo(source.server);
    if (stage.replicasRun) await control.start();
  }
}

async function switchSemisync({ source }: Stage) {
  source.settings.semisync = !source.settings.semisync;
  await source.server.sql(`SET GLOBAL rpl_semi_sync_master_enabled = ${onOff(source.settings.semisync)}`);
}

async function renewRelay(stage: Stage) {
  await stage.renewRelay();
  // A feed's file names and offsets are one relay's own.
  if (stage.feedReplica.mode === "position") await stage.feedReplica.abandon("its position is in a feed that is gone");
}

/** New replicas from a dump, or empty ones that ask for all that the source has ever logged. */
async function renewReplicas(stage: Stage, variants: string[]) {
  const empty = { rows: NO_ROWS, gtids: "", position: { file: await stage.source.oldestFile(), offset: 4 } };
  stage.replicasRun = true;
  await stage.seed(stage.replicas, variants.includes("empty") ? empty : undefined);
}

export const ACTIONS: Record<string, Action> = {
  write,
  restart: ({ source }) => source.restart(),
  kill: ({ source }) => source.server.kill().then(() => source.restart()),
  upgrade: ({ source, kind }) => source.restart(kind),
  rotate: ({ source }) => source.server.sql("FLUSH BINARY LOGS"),
  purge,
  reset: async ({ source }, variants) => source.reset(variants.includes("keep-gtids") ? await source.gtidState() : ""),
  "restore-dump": restoreDump,
  async backup(stage) {
    stage.restoreFiles = stage.source.backUp();
  },
  "restore-files": (stage) => stage.restoreFiles(),
  "gtid-mode": changeGtidMode,
  checksum({ source: { server, settings } }) {
    settings.checksum = !settings.checksum;
    return server.sql(`SET GLOBAL binlog_checksum = ${settings.checksum ? "CRC32" : "NONE"}`);
  },
  "server-id": changeServerId,
  semisync: switchSemisync,
  standby: addStandby,
  promote,

  async "relay-stop"(stage) {
    stage.relayRuns = false;
    await stage.relay.stop();
  },
  async "relay-kill"(stage) {
    stage.relayRuns = false;
    await stage.relay.kill();
  },
  async "relay-start"(stage) {
    await stage.relay.restart();
    stage.relayRuns = true;
  },
  "relay-new": renewRelay,

  async "replicas-stop"(stage) {
    stage.replicasRun = false;
    await Promise.all(stage.replicas.map((replica) => replica.stop()));
  },
  async "replicas-start"(stage) {
    await Promise.all(stage.replicas.map((replica) => replica.start()));
    stage.replicasRun = true;
  },
  "replicas-new": renewReplicas,
};
