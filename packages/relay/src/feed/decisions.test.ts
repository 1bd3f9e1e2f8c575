/** What the operator's word at a halt applies to, and what it does not. */

import { readFileSync } from "node:fs";
import { type Change, feedPlugin, Halt } from "@binrelay/plugins/api";
import { EventType } from "@binrelay/protocol/binlog";
import { Effect, Schema } from "effect";
import { describe, expect, test } from "vitest";
import { block, gtid, insert, inserting, loadData, query, table, transaction } from "./chain/testing/binlogs.ts";
import { textOf } from "./chain/testing/plugins.ts";
import type { Order } from "./decisions.ts";
import { run, settingsFor, setUp } from "./testing/set-up.ts";

type Asks = "context" | "transaction";

/** Halts at each change whose text holds the plugin's name. */
const wary = (name: string, halt: Partial<Halt> = {}, asks: Asks = "context") =>
  feedPlugin({
    name,
    options: Schema.Unknown,
    make: (_, context) =>
      Effect.succeed({
        transform: Effect.fnUntraced(function* (changes) {
          const kept: Change[] = [];
          for (const change of changes) {
            const decision = asks === "context" ? context.decision(change) : change.transaction.decision;
            if (!textOf(change).includes(name) || decision === "keep") kept.push(change);
            else if (!decision) return yield* new Halt({ ...halt, change, reason: "in doubt" });
          }
          return kept;
        }),
      }),
  });

type Feeds = Awaited<ReturnType<Awaited<ReturnType<typeof setUp>>["open"]>>;

/** Gives the plugin that had halted, and its statement. */
async function answer(feeds: Feeds, order: Order) {
  const halt = (await feeds.until("halted"))?.halt;
  await run(feeds.resume("f", order));
  return [halt?.plugin, halt?.statement];
}

test.each<Asks>(["context", "transaction"])(
  "a decision, as its %s gives it, holds for one plugin and one change, and outlasts a restart",
  async (asks) => {
    const { store, open, outlines } = await setUp();
    await store(...inserting(1, "a"), ...transaction(2, query("one two"), query("one again"), query("two")));
    const asked = [];
    for (const order of ["keep", "drop", "keep", "drop"] as const) {
      const feeds = await open([wary("one", {}, asks), wary("two", {}, asks)]);
      asked.push(await answer(feeds, order));
      await feeds.close();
    }
    await (await open([wary("one", {}, asks), wary("two", {}, asks)])).until("following");
    expect(asked).toEqual([
      ["one", "one two"],
      ["one", "one again"],
      ["two", "one two"],
      ["two", "two"],
    ]);
    expect(outlines(1)[1]).toEqual(["BEGIN", "one two", EventType.Xid]);
  },
);

test("decisions lapse when the chain changes, as a halt may then be about something else", async () => {
  const { store, open } = await setUp();
  await store(...transaction(1, query("one two"), query("one")));
  const feeds = await open([wary("one")]);
  await answer(feeds, "keep");
  await feeds.until("halted");
  await run(feeds.reload([settingsFor([wary("two")])]));
  expect((await feeds.until("halted"))?.halt).toMatchObject({ plugin: "two", statement: "one two" });
});

test.each<[Partial<Halt>, Order[]]>([
  [{ decisions: ["drop"] }, ["keep"]],
  [{ decisions: ["keep"] }, ["drop", "skip"]],
  [{ decisions: [] }, ["keep", "drop", "skip"]],
])("a halt with %j refuses %j", async (halt, refused) => {
  const { store, open } = await setUp();
  await store(gtid(1), query("one"));
  const feeds = await open([wary("one", halt)]);
  expect((await feeds.until("halted"))?.halt).toMatchObject(halt);
  for (const order of refused) await expect(run(feeds.resume("f", order))).rejects.toThrow(/is not possible/);
});

test.each([
  ["a short statement", [query("one")], ["keep", "drop"]],
  ["a long one", [query(`one ${"x".repeat(2000)}`)], ["drop"]],
  ["one with a user variable", [{ type: EventType.UserVar, body: Buffer.alloc(5) }, query("one")], ["drop"]],
  ["one with a file", [block(EventType.BeginLoadQuery, "x"), loadData("one")], ["drop"]],
  ["rows", [table(1, "t"), insert(1, "one", true)], ["drop"]],
])("where values must not pass unseen, %s gets its decisions", async (_, events, decisions) => {
  const { store, open } = await setUp();
  await store(...transaction(1, ...events));
  const feeds = await open([wary("one", { keepOnlyIfShown: true })]);
  expect((await feeds.until("halted"))?.halt?.decisions).toEqual(decisions);
});

test("an event that nobody can read cannot be kept past a plugin", async () => {
  const { store, open } = await setUp();
  await store(...transaction(1, { type: 99, body: Buffer.from("secret") }));
  expect((await (await open([wary("one")])).until("halted"))?.halt?.decisions).toEqual(["drop"]);
});

test.each<Order>(["drop", "skip"])("a later plugin hears in its turn of a statement lost to --%s", async (order) => {
  const { store, open, outlines } = await setUp();
  const listener = feedPlugin({
    name: "listener",
    options: Schema.Unknown,
    state: Schema.String,
    make: (_, { state }) =>
      Effect.succeed({
        missed: (statement) => Effect.sync(() => state.set(statement, "missed", textOf(statement))),
        transform: (changes) =>
          Effect.sync(() =>
            changes.map((each) => (each.kind === "statement" ? each.withSql(`after ${state.get("missed")}`) : each)),
          ),
      }),
  });
  await store(gtid(1), query("a"), gtid(2), query("one"), gtid(3), query("b"));
  const feeds = await open([wary("one"), listener]);
  await answer(feeds, order);
  await feeds.until("following");
  expect(outlines(1)).toEqual([["after undefined"], ["BEGIN", "COMMIT"], ["after one"]]);
});

describe.each<Order>(["drop", "skip"])("--%s of a CREATE TABLE ... SELECT takes its rows too", (order) => {
  const create = query("CREATE TABLE `one` (\n  `a` blob\n)");
  const rows = (value: string) => [table(1, "one"), insert(1, value, true)];
  const onStatements = feedPlugin({
    name: "strict",
    options: Schema.Unknown,
    make: (_, context) =>
      Effect.succeed({
        transform(changes) {
          const change = changes.find((each) => each.kind === "statement" && !context.decision(each));
          if (change) return Effect.fail(new Halt({ change, reason: "no" }));
          return Effect.succeed(changes.filter(({ kind }) => kind !== "statement"));
        },
      }),
  });

  test.each([
    ["in its own transaction", transaction(1, create, ...rows("secret")), inserting(2, "other")],
    ["in the next, after a restart", [gtid(1), create], transaction(2, ...rows("secret"))],
  ])("%s", async (_, first, second) => {
    const { store, open, path } = await setUp();
    await store(...first);
    const feeds = await open([onStatements]);
    await answer(feeds, order);
    await feeds.until("following");
    await feeds.close();
    await store(...second, ...transaction(3, ...rows("later")));
    await (await open([onStatements])).until("following");
    expect(readFileSync(path(1), "latin1").match(/secret|later/g)).toEqual(["later"]);
  });
});
