/** The lines that plugins have for the operator, in a feed's status and in `binrelay check`. */

import type { CheckedSource } from "@binrelay/plugins/api";
import type { ConfiguredFeedPlugin } from "../../plugins/index.ts";
import { messageOf } from "./guard.ts";

export interface PluginNote {
  readonly plugin: string;
  readonly text: string;
}

/** For each plugin. */
const MAX_NOTES = 100;
const MAX_NOTE_CHARACTERS = 1000;

/** Notes may quote the source's names, so each is made one line that cannot steer a terminal. */
export const tidyNotes = (notes: ReadonlyArray<string>): string[] => {
  const lines = notes.slice(0, MAX_NOTES).map((note) =>
    String(note)
      .slice(0, MAX_NOTE_CHARACTERS)
      .replace(/\p{Cc}/gu, " "),
  );
  return notes.length > MAX_NOTES ? [...lines, `and ${notes.length - MAX_NOTES} more`] : lines;
};

/** Lets each plugin judge its options against the source's tables, as the plugins before it leave them. */
export const checkChain = (plugins: ReadonlyArray<ConfiguredFeedPlugin>, source: CheckedSource): PluginNote[] => {
  let { tables } = source;
  return plugins.flatMap(({ name: plugin, check }) => {
    try {
      const result = check?.({ ...source, tables });
      tables = result?.tables ?? tables;
      return tidyNotes(result?.warnings ?? []).map((text) => ({ plugin, text }));
    } catch (error) {
      return tidyNotes([`its check failed: ${messageOf(error)}`]).map((text) => ({ plugin, text }));
    }
  });
};
