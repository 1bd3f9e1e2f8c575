/** What is amiss with a source that the relay streams from all the same. Each line is logged once while it holds. */

import { Effect } from "effect";

type Topic = "cut off" | "gaps" | "watch";

export class Warnings {
  private readonly lines = new Map<Topic, ReadonlyArray<string>>();
  private instance: string | undefined;

  /** Forgets what was said of another server. */
  setServer(instance: string): void {
    if (instance !== this.instance) this.lines.clear();
    this.instance = instance;
  }

  /** Replaces the topic's lines. */
  set(topic: Topic, lines: ReadonlyArray<string>): Effect.Effect<void> {
    return Effect.suspend(() => {
      const added = lines.filter((line) => !this.lines.get(topic)?.includes(line));
      this.lines.set(topic, lines);
      return Effect.forEach(added, (line) => Effect.logWarning(line), { discard: true });
    });
  }

  all(): ReadonlyArray<string> {
    return [...this.lines.values()].flat();
  }
}
