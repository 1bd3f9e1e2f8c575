/** The harness's own judgements can fail, and its proxy breaks links where it is told to. */

import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import {
  available,
  caughtUp,
  checksums,
  describeEach,
  eventually,
  FIRST_POSITION,
  FLAVOURS,
  freePort,
  HOST,
  replicateFrom,
  runClient,
  startProxy,
  startServer,
  sysbench,
  traits,
} from "./index.ts";

describeEach(FLAVOURS, "a replica of a real server", (kind) => {
  test.runIf(available("sysbench"))("is seen to match, to differ and to stop", async () => {
    const [primary, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    await replicateFrom(replica, primary, { position: FIRST_POSITION });
    await (await sysbench(primary, { rows: 10 })).run({ transactions: 10 });
    await caughtUp(replica, primary);
    expect(Object.keys(await checksums(replica))).toHaveLength(2);
    expect(await checksums(replica)).toEqual(await checksums(primary));

    await replicateFrom(replica, primary);
    await replica.sql("SET sql_log_bin = 0; DELETE FROM sbtest.sbtest1");
    expect(await checksums(replica)).not.toEqual(await checksums(primary));
    await primary.sql("DELETE FROM sbtest.sbtest1");
    await expect(caughtUp(replica, primary)).rejects.toThrow("stopped with error 1032");

    await primary.kill();
    await primary.restart();
    const client = await runClient("mariadb", ["-Ne", "SELECT VERSION()"], {
      to: primary,
      kind,
    });
    expect(client.stdout).toContain(traits(kind).version);
  });
});

async function proxiedEcho() {
  const port = await freePort();
  const echo = createServer((socket) => socket.pipe(socket)).listen(port, HOST);
  onTestFinished(() => void echo.close());
  const proxy = await startProxy({ port });
  const client = createConnection(proxy.port, HOST);
  const chunks = [];
  client.on("data", (chunk) => chunks.push(chunk));
  return { proxy, client, received: () => Buffer.concat(chunks).toString("latin1") };
}

test("the proxy cuts a link at the byte", async () => {
  const { proxy, client, received } = await proxiedEcho();
  client.write("abcdef");
  await Promise.all([proxy.cutAfter(4), once(client, "close")]);
  expect(received()).toBe("abcd");
});

test("the proxy freezes a link at the byte, and thaws it without loss", async () => {
  const { proxy, client, received } = await proxiedEcho();
  client.write("abcdef");
  await proxy.freezeAfter(2, "up");
  await eventually(() => received() === "ab");
  proxy.thaw();
  await eventually(() => received() === "abcdef");
});

test("the proxy corrupts one byte", async () => {
  const { proxy, client, received } = await proxiedEcho();
  client.write("abc");
  await proxy.corruptAfter(1);
  await eventually(() => received() === "a\x9dc");
});
