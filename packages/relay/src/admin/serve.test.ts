import { once } from "node:events";
import { statSync } from "node:fs";
import { get } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Effect } from "effect";
import { expect, test } from "vitest";
import { sampleBetween } from "./history.ts";
import { askStatus, askToResume } from "./index.ts";
import { AWKWARD, aFeed, aReplica, aStatus, serveStatus } from "./testing/relay.ts";
import { lacks, promtoolComplaints } from "./testing/tools.ts";

/** Not fetch, which will not send a Host of our choosing. */
const statusCode = (url, headers = {}) =>
  new Promise((resolve, reject) =>
    get(url, { headers }, (reply) => resolve(reply.resume().statusCode)).on("error", reject),
  );

const GUARDED = ["/", "/metrics", "/api/status"];

test("with a token, only the probes answer without it", async () => {
  const { url } = await serveStatus(aStatus(), "s3:cret");
  for (const path of GUARDED) {
    expect(await statusCode(url + path)).toBe(401);
    expect(await statusCode(url + path, { authorization: "Bearer s3" })).toBe(401);
    expect(await statusCode(url + path, { authorization: "Bearer s3:cret", host: "relay.example" })).toBe(200);
    expect(await statusCode(url + path, { authorization: `Basic ${btoa("anyone:s3:cret")}` })).toBe(200);
  }
  expect([await statusCode(`${url}/healthz`), await statusCode(`${url}/readyz`)]).toEqual([200, 200]);
});

test("without a token, only requests addressed to loopback are answered", async () => {
  const { url } = await serveStatus(aStatus());
  for (const path of GUARDED) {
    for (const host of ["localhost:8000", "127.0.0.1", "[::1]:9307"])
      expect(await statusCode(url + path, { host })).toBe(200);
    for (const host of ["other.example", "127.0.0.1.other.example"])
      expect(await statusCode(url + path, { host })).toBe(403);
  }
});

test("HTTP changes nothing, and limits headers", async () => {
  const relay = await serveStatus(aStatus({ feeds: [aFeed()] }));
  expect((await fetch(`${relay.url}/resume?feed=analytics`, { method: "POST" })).status).toBe(405);
  expect(await statusCode(`${relay.url}/resume?feed=analytics`)).toBe(404);
  expect(await statusCode(relay.url, { padding: "x".repeat(17_000) })).toBe(431);
  expect(relay.resumed).toEqual([]);
});

test("connections past the limit are closed, until those that never finish a request get 408", async () => {
  const { url } = await serveStatus(aStatus());
  const stalled = [];
  for (let count = 0; count < 256; count++) {
    const socket = connect(Number(new URL(url).port), "127.0.0.1");
    await once(socket, "connect");
    socket.write("GET /healthz HTTP/1.1\r\n");
    stalled.push(text(socket));
  }
  await expect(statusCode(`${url}/healthz`)).rejects.toMatchObject({ code: "ECONNRESET" });
  for (const answer of await Promise.all(stalled)) expect(answer).toMatch(/^HTTP\/1.1 408 /);
  expect(await statusCode(`${url}/healthz`)).toBe(200);
});

test.skipIf(lacks("promtool"))("metrics are valid whatever the names in them", async () => {
  const replicas = [aReplica(1, { user: AWKWARD, feed: "mirror" }), aReplica(2), aReplica(3)];
  const { url } = await serveStatus(aStatus({ feeds: [aFeed({ name: "mirror" })], replicas }));
  const metrics = await (await fetch(`${url}/metrics`)).text();
  expect(promtoolComplaints(metrics)).toBe("");
  expect(metrics).toContain('binrelay_log_replicas{log="mirror"} 2\nbinrelay_log_replicas{log="feeds/mirror"} 1\n');
  expect(metrics).toContain('binrelay_ack_duration_seconds_bucket{le="+Inf"} 3\n');
});

test("the control socket is its owner's alone, and closes with the relay", async () => {
  const relay = await serveStatus(aStatus());
  expect(statSync(join(relay.dataDir, "control.sock")).mode & 0o777).toBe(0o600);
  expect(await Effect.runPromise(askStatus(relay.dataDir))).toEqual(relay.status);
  await relay.stop();
  await expect(Effect.runPromise(askStatus(relay.dataDir))).rejects.toThrow("no relay is running");
});

test("a decision for one transaction is not applied to another", async () => {
  const halt = {
    reason: "unclear",
    plugin: "filter",
    transaction: "0-1-5",
    statement: null,
    decisions: ["drop" as const],
  };
  const relay = await serveStatus(aStatus({ feeds: [aFeed({ state: "halted", halt })] }));
  const decide = (transaction) =>
    Effect.runPromise(askToResume(relay.dataDir, { feed: "analytics", decision: "keep", transaction }));
  await expect(decide("0-1-4")).rejects.toThrow("not halted at 0-1-4");
  await decide("0-1-5");
  expect(relay.resumed).toEqual([["analytics", "keep"]]);
});

test("a sample measures its interval alone, as replicas come and go", () => {
  const withAcks = (count, totalSeconds, quick, replicas) => {
    const buckets = [
      { upToSeconds: 0.001, count: quick },
      { upToSeconds: 0.1, count },
    ];
    return aStatus({ replicas, source: { ...aStatus().source, acks: { count, totalSeconds, buckets } } });
  };
  const before = withAcks(1000, 1, 1000, [aReplica(1), aReplica(2)]);
  const now = withAcks(1004, 1.25, 1002, [aReplica(2, { sentBytes: 1600 }), aReplica(3, { sentBytes: 400 })]);
  expect(sampleBetween(before, now, 2)).toMatchObject({ sentBytesPerSecond: 500, ackMean: 0.0625, ackP99: 0.1 });
});

test.each(["restarting", "stuck"])(
  "a task that is %s shows on every route, and by name only behind the token",
  async (state) => {
    const { url } = await serveStatus(aStatus({ tasks: [{ name: "retention", state, reason: AWKWARD, restarts: 2 }] }));
    const page = async (path) => (await fetch(url + path)).text();
    expect([await statusCode(`${url}/readyz`), await page("/readyz")]).toEqual([503, `a task is ${state}\n`]);
    expect(await page("/metrics")).toContain(`binrelay_task_state{task="retention",state="${state}"} 1\n`);
    expect(await page("/metrics")).toContain('binrelay_task_restarts_total{task="retention"} 2\n');
    expect(await page("/")).toContain(`<h2>Task ${state}: retention</h2>`);
    expect(await page("/")).not.toContain("<img src=x");
  },
);
