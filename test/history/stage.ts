/**
 * Everything that a history acts on.
 *
 *     source ──► two controls, by GTID and by position; a standby, before a promotion
 *        └─► address ─► relay ─► replicas of the mirror, by GTID and by position; a replica of a feed
 */

import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { type Kind, type Relay, type Server, startProxy, startRelay, startServer } from "../harness/index.ts";
import type { TcpProxy } from "../harness/proxy.ts";
import { SHOP, WITH_SHOP_FEED } from "../replication/support.ts";
import { createLedger, type Dump, marker, type Rows, takeDump } from "./ledger.ts";
import { OLDER } from "./plan.ts";
import { type Mode, Replica } from "./replica.ts";
import { onOff, Source } from "./source.ts";

/** The words that hold for a whole history. */
export const OPTIONS = {
  older: "the source starts on the release before the replicas'",
  accepting: "the operator runs `binrelay source accept` whenever the relay offers it",
  "feed-by-position": "the feed's replica goes by position",
  domains: "MariaDB writes in two GTID domains",
  strict: "MariaDB's replicas have gtid_strict_mode on",
};
export type Option = keyof typeof OPTIONS;

export const RELAY_CONFIG = { ...WITH_SHOP_FEED, source: { heartbeat: "300ms", plugins: [{ semisync: {} }] } };

/** The five servers that are the replicas of one history after another. */
export function startReplicaServers(kind: Kind): Promise<Server[]> {
  const start = async () => {
    // In this mode MySQL takes transactions with and without GTIDs, so the source's mode can change alone.
    const server = await startServer(kind, kind.startsWith("mysql") ? ["--gtid-mode=ON_PERMISSIVE"] : []);
    await createLedger(server);
    return server;
  };
  return Promise.all(Array.from({ length: 5 }, start));
}

export class Stage {
  readonly controls: Record<Mode, Replica>;
  readonly mirrorReplicas: Replica[];
  readonly feedReplica: Replica;
  standby: { readonly source: Source; readonly replica: Replica } | undefined;

  relayRuns = true;
  replicasRun = true;
  /** The dump from before the latest writes. */
  lastDump: Dump | undefined;
  restoreFiles: (() => Promise<void>) | undefined;
  /** The actions since every replica last held what the source holds. */
  readonly recent = new Set<string>();
  /** The commits that the relay has acknowledged since then. */
  acknowledged: number[] = [];
  /** The latest commit, until the next action. */
  justWritten: number | undefined;
  /** Rows that a restored dump brought, and that no binlog holds. */
  readonly unlogged = new Set<number>();
  /** Whether a promoted source began its binlog without an idle domain, which its dumps then do not name. */
  mayLackDomain = false;
  private lastCommit = 0;
  private lastServerId = 1;

  private constructor(
    readonly kind: Kind,
    readonly options: ReadonlySet<Option>,
    public source: Source,
    /** A virtual IP, which a promotion moves. */
    readonly address: TcpProxy,
    readonly relay: Relay,
    [first, second, third, fourth, fifth]: Server[],
  ) {
    this.controls = {
      gtid: new Replica("the control by GTID", first, "gtid"),
      position: new Replica("the control by position", second, "position"),
    };
    this.mirrorReplicas = [
      new Replica("the mirror's replica by GTID", third, "gtid"),
      new Replica("the mirror's replica by position", fourth, "position"),
    ];
    const feedMode = options.has("feed-by-position") ? "position" : "gtid";
    this.feedReplica = new Replica("the feed's replica", fifth, feedMode, SHOP);
  }

  static async start(kind: Kind, options: ReadonlySet<Option>, servers: Server[], config: object = RELAY_CONFIG) {
    const source = await Source.start((options.has("older") && OLDER[kind]) || kind, {
      serverId: 1,
      binlogName: "db1",
      checksum: true,
      semisync: false,
      gtids: true,
      logsUpdates: true,
    });
    const address = await startProxy(source.server);
    const relay = await startRelay({ source: address, config: { ...config } });
    await relay.caughtUp(source.server);
    const stage = new Stage(kind, options, source, address, relay, servers);
    if (source.server.flavour === "mariadb") {
      for (const server of servers) await server.sql(`SET GLOBAL gtid_strict_mode = ${onOff(options.has("strict"))}`);
    }
    await stage.seed(stage.replicas);
    return stage;
  }

  get behindRelay() {
    return [...this.mirrorReplicas, this.feedReplica];
  }

  get replicas() {
    return [...Object.values(this.controls), ...this.behindRelay];
  }

  nextCommit() {
    return ++this.lastCommit;
  }

  nextServerId() {
    return ++this.lastServerId;
  }

  upstreamOf(replica: Replica) {
    return this.behindRelay.includes(replica) ? this.relay : this.source.server;
  }

  /** Those of the rows that the replica is meant to hold. */
  shareOf(replica: Replica, rows: Rows): Rows {
    return replica === this.feedReplica ? { ...rows, other: [] } : rows;
  }

  /** Loads a dump of the source into the replicas, and starts them from it. */
  async seed(replicas: Replica[], given?: Dump) {
    const dump = given ?? (await takeDump(this.source.server));
    const modeOf = (replica: Replica) => (this.source.settings.gtids ? replica.wanted : "position");
    await Promise.all(
      replicas.map((replica) =>
        replica.seed({ ...dump, rows: this.shareOf(replica, dump.rows) }, this.upstreamOf(replica), modeOf(replica)),
      ),
    );
  }

  /** Those of the commits that are in no binlog file under this folder of the relay's. */
  notStored(folder: "mirror" | "feeds", ids: number[]) {
    if (ids.length === 0) return [];
    const text = readdirSync(join(this.relay.dataDir, folder), { recursive: true, encoding: "utf8" })
      .filter((name) => /\.\d{6}$/.test(name))
      .map((name) => readFileSync(join(this.relay.dataDir, folder, name), "latin1"))
      .join();
    return ids.filter((id) => !text.includes(marker(id)));
  }

  /** Gives the relay an empty data directory. */
  async renewRelay() {
    await this.relay.kill();
    rmSync(this.relay.dataDir, { recursive: true });
    this.acknowledged = [];
    this.justWritten = undefined;
    await this.relay.restart();
  }
}
