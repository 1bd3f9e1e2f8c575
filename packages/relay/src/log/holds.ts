/** The readers that keep a store from removing files. */

import { Effect, type Scope } from "effect";
import type { Hold } from "./log.ts";

export class Holds {
  private readonly all = new Set<{ readonly holder: string; from: number }>();

  readonly take = (holder: string): Effect.Effect<Hold, never, Scope.Scope> => {
    const entry = { holder, from: -Infinity };
    const moveTo = (fileNumber: number): void => {
      entry.from = fileNumber;
    };
    return Effect.acquireRelease(
      Effect.sync(() => this.all.add(entry)),
      () => Effect.sync(() => this.all.delete(entry)),
    ).pipe(Effect.as({ moveTo }));
  };

  /** A reader that needs the file, if any does. */
  holderOf(fileNumber: number): string | undefined {
    return [...this.all].find(({ from }) => from <= fileNumber)?.holder;
  }
}
