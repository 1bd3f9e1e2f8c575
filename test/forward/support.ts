/** A source with a table and a reading account, and a relay whose `cdc` account forwards there. */

import { connect, eventually, REPL, sourceUrl, startRelay, startServer } from "../harness/index.ts";

export const CDC = { user: "cdc", password: "cdc-s3cret" };
export const READER = { user: "reader", password: "reader-s3cret" };
export const DBA = { user: "dba", password: "dba-s3cret" };

const SETUP = `CREATE DATABASE shop; CREATE TABLE shop.orders (id INT PRIMARY KEY AUTO_INCREMENT, note VARCHAR(40));
  INSERT INTO shop.orders VALUES (1, 'café'), (2, NULL), (3, '');
  CREATE USER reader@'%' IDENTIFIED BY '${READER.password}';
  GRANT SELECT, RELOAD, LOCK TABLES, SHOW DATABASES, SHOW VIEW, REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO reader@'%';
  CREATE USER dba@'%' IDENTIFIED BY '${DBA.password}'; GRANT ALL ON *.* TO dba@'%'`;

export const account = ({ user, password }, more = {}) => ({ name: user, password, ...more });

export const USERS = [
  account(REPL, { admin: true }),
  account(CDC, { forward: READER }),
  account(DBA, { forward: DBA }),
];

export const toServer = (server, login = READER) => ({ url: sourceUrl(server, login) });

export async function startSource(kind, args: string[] = []) {
  const source = await startServer(kind, args);
  await source.sql(SETUP);
  return source;
}

export async function startForwarding(source, config = {}, sources = [source]) {
  const relay = await startRelay({ source: sources, config: { users: USERS, ...config } });
  await relay.caughtUp(source);
  return relay;
}

/** The commands of the reading account's connections to a server. */
export const readersOn = async (server) =>
  (await server.sql("SELECT command AS c FROM information_schema.processlist WHERE user = 'reader'")).map(({ c }) => c);

export const noReadersOn = (server) => eventually(async () => (await readersOn(server)).length === 0, 10_000);

export const closed = (session) => eventually(() => session.connection.connection.stream.destroyed, 10_000);

/** A session with a far session behind it. */
export async function opened(relay, options = {}) {
  const session = await connect(relay, { ...CDC, ...options });
  await session.sql("SELECT COUNT(*) FROM shop.orders");
  return session;
}
