/** The `file` sink: each commit becomes one `*.jsonl` file, which appears whole and never changes. */

import { randomUUID } from "node:crypto";
import { type FileHandle, open, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { Effect, Schema } from "effect";
import {
  Fenced,
  PluginError,
  type SinkContext,
  type SinkPlugin,
  type SinkRecord,
  sinkPlugin,
  Timeout,
  TopicPrefix,
} from "../api/index.ts";
import { Ledger, type Numbered } from "./ledger.ts";

const Options = Schema.Struct({
  directory: Schema.String.check(Schema.isMinLength(1, { expected: "a folder's path" })),
  topicPrefix: Schema.optionalKey(TopicPrefix),
  commitEvery: Schema.optionalKey(Timeout),
});

const DEFAULT_COMMIT_EVERY_MS = 1000;

const lineOf = ({ topic, key, value }: SinkRecord): string =>
  `{"topic":${JSON.stringify(topic)},"key":${key},"value":${value}}\n`;

/** One owner's writing. Its methods reject with `Fenced`, or with what the file system gives. */
class Writer {
  private readonly id = randomUUID();
  private readonly ledger: Ledger;
  private number = 0;
  private draft: { readonly name: string; readonly file: FileHandle } | undefined;

  constructor(
    private readonly directory: string,
    private readonly context: SinkContext,
  ) {
    this.ledger = new Ledger(directory);
  }

  /** Finishes the last commit and takes the next number, which fences the writer before. Gives the position. */
  async claim(): Promise<string | undefined> {
    const { ledger } = this;
    const { stream, owner, hasCommitted } = this.context;
    await ledger.create();
    for (;;) {
      // Listed first: by the time the claim holds, each of these is published or can never be committed.
      const drafts = await ledger.drafts();
      const last = await ledger.last();
      if (last && last.entry.stream !== stream) throw new Error(`it belongs to stream ${last.entry.stream}`);
      if (last && hasCommitted && last.entry.owner !== owner) throw this.fenced();
      if (last) await ledger.publish(last);
      const position = last?.entry.position;
      this.number = (last?.number ?? 0) + 1;
      if (!(await ledger.append({ number: this.number, entry: { stream, owner, position } }, this.id))) continue;
      for (const draft of drafts) await rm(draft, { force: true });
      await ledger.removeBefore(this.number);
      return position;
    }
  }

  async write(records: ReadonlyArray<SinkRecord>): Promise<void> {
    const name = `${this.id}-${this.number + 1}.draft`;
    this.draft ??= { name, file: await open(join(this.ledger.folder, name), "ax") };
    await this.draft.file.appendFile(records.map(lineOf).join(""));
  }

  async commit(position: string): Promise<void> {
    const { ledger, draft } = this;
    const { stream, owner } = this.context;
    // From here the draft is the next owner's to publish or remove: a failure leaves open whether it was committed.
    this.draft = undefined;
    await draft?.file.sync().finally(() => draft.file.close());
    const next: Numbered = { number: this.number + 1, entry: { stream, owner, position, draft: draft?.name } };
    if (!(await ledger.append(next, this.id))) throw this.fenced();
    this.number = next.number;
    await ledger.publish(next);
    await ledger.removeBefore(next.number);
  }

  async close(): Promise<void> {
    if (this.draft === undefined) return;
    await this.draft.file.close();
    await rm(join(this.ledger.folder, this.draft.name), { force: true });
  }

  private fenced(): Fenced {
    return new Fenced({ message: `another relay now writes to ${this.directory}` });
  }
}

export const file: SinkPlugin<typeof Options.Type> = sinkPlugin({
  name: "file",
  options: Options,
  make: Effect.fnUntraced(function* (options, context) {
    const directory = resolve(context.directory, options.directory);
    // Uninterruptible, so that nothing of this writer's is still under way when the next one starts.
    const attempt = <A>(action: () => Promise<A>): Effect.Effect<A, PluginError | Fenced> =>
      Effect.uninterruptible(
        Effect.tryPromise({
          try: action,
          catch: (cause) =>
            cause instanceof Fenced
              ? cause
              : new PluginError({ message: `cannot write to ${directory}: ${(cause as Error).message}`, cause }),
        }),
      );
    const writer = new Writer(directory, context);
    yield* Effect.addFinalizer(() => Effect.ignore(attempt(() => writer.close())));
    return {
      position: yield* attempt(() => writer.claim()),
      topicPrefix: options.topicPrefix,
      commitEveryMs: options.commitEvery ?? DEFAULT_COMMIT_EVERY_MS,
      write: (records) => attempt(() => writer.write(records)),
      commit: (position) => attempt(() => writer.commit(position)),
    };
  }),
});
