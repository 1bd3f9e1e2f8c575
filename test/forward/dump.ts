/** A MariaDB dump to the end of the log, after statements of the caller's. */

import { Effect, Redacted } from "effect";
import { EventType, eventType } from "../../packages/protocol/src/binlog/index.ts";
import { encodeDump, isEof } from "../../packages/protocol/src/wire/index.ts";
import { connect, readReply } from "../../packages/relay/src/net/index.ts";
import { HOST } from "../harness/index.ts";

const NON_BLOCKING = 1;

/** Gives the GTID events, in hex. It logs in as any client would, and not as a relay. */
export const dumpOf = ({ port }, { user, password }, statements) =>
  Effect.runPromise(
    Effect.gen(function* () {
      const endpoint = { address: { host: HOST, port }, user, password: Redacted.make(password), compress: false };
      const client = yield* connect({ ...endpoint, tls: { mode: "disabled" } }, 10_000, {
        collation: undefined,
        capabilities: 0,
      });
      const usual = "SET @master_binlog_checksum = @@global.binlog_checksum, @mariadb_slave_capability = 4";
      for (const sql of [usual, ...statements]) yield* client.query(sql);
      yield* client.send(encodeDump({ serverId: 77, flags: NON_BLOCKING, file: "", offset: 4 }));
      const events: string[] = [];
      for (;;) {
        const packet = yield* readReply(client.connection, 2 ** 20);
        if (isEof(packet)) return events;
        if (eventType(packet, 1) === EventType.MariadbGtid) events.push(packet.toString("hex"));
      }
    }).pipe(Effect.scoped),
  );
