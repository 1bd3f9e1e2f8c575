/** A primary with a varied binlog over three files, and a relay that has all of it. */

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  checkpointed,
  type Kind,
  type Queryable,
  type Relay,
  type Server,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";

export interface Pair {
  readonly primary: Server;
  readonly relay: Relay;
}

export interface ListedEvent {
  readonly Log_name: string;
  readonly Pos: number;
  readonly Event_type: string;
  readonly Info: string;
}

export const FILES = ["bin.000001", "bin.000002", "bin.000003"];

export async function eventsOf(server: Queryable, file: string): Promise<ListedEvent[]> {
  return (await server.sql("SHOW BINLOG EVENTS IN ?", [file])) as unknown as ListedEvent[];
}

/** Also waits for MariaDB's checkpoint, which follows a rotation in its own time. */
export async function rotate(primary: Server): Promise<void> {
  await primary.sql("FLUSH BINARY LOGS");
  await checkpointed(primary);
}

export async function startWithHistory(kind: Kind): Promise<Pair> {
  // With its GTID index, MariaDB 11.8 starts a dump at a point of the index's choosing, which no other sender could match.
  const primary = await startServer(kind, ["--secure-file-priv=", "--loose-binlog-gtid-index=OFF"]);
  const mariadb = primary.flavour === "mariadb";
  const rows = join(tempDir(), "rows.txt");
  writeFileSync(rows, "20\tloaded\n");

  await primary.sql(`
    CREATE DATABASE shop; USE shop;
    CREATE TABLE items (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(40));
    CREATE TABLE notes (id INT) ENGINE = MyISAM;
    INSERT INTO items VALUES (1, 'crème'), (2, 'tea');
    BEGIN; UPDATE items SET name = 'coffee' WHERE id = 2; DELETE FROM items WHERE id = 1; COMMIT;
    INSERT INTO notes VALUES (1)`);
  await rotate(primary);
  await primary.sql(`
    SET binlog_format = STATEMENT, @n = 3;
    INSERT INTO items VALUES (NULL, FLOOR(RAND() * @n));
    LOAD DATA INFILE '${rows}' INTO TABLE items;
    SET binlog_format = ROW;
    XA START 'x'; INSERT INTO items VALUES (30, 'xa'); XA END 'x'; XA PREPARE 'x'; XA COMMIT 'x'`);
  if (mariadb) {
    await primary.sql(`
      SET gtid_domain_id = 7; INSERT INTO items VALUES (40, 'another domain'); SET gtid_domain_id = 0;
      SET skip_replication = 1; INSERT INTO items VALUES (41, 'optional'); SET skip_replication = 0`);
  } else {
    await primary.sql("SET binlog_rows_query_log_events = 1; INSERT INTO items VALUES (40, 'annotated')");
  }
  await rotate(primary);
  await primary.sql("INSERT INTO items VALUES (50, 'last but one'); INSERT INTO items VALUES (51, 'last')");

  const relay = await startRelay({ source: primary });
  await relay.caughtUp(primary);
  return { primary, relay };
}
