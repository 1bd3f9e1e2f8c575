/** What became of a transaction, found by looking through it before any of its rows goes out. */

import { ProtocolError } from "@binrelay/protocol";
import { EventType } from "@binrelay/protocol/binlog";
import { decodeQuery, decodeXaPrepare, isQuery } from "@binrelay/protocol/events";
import { isControl, type LoggedEvent } from "./events.ts";

const MAX_SAVEPOINTS = 1_000_000;

/** The servers compare these names without regard to case, and quote them as the session does. */
const savepointName = (written: string): string => {
  const quote = /^[`"]/.exec(written)?.[0];
  const name = quote ? written.slice(1, -1).replaceAll(quote + quote, quote) : written;
  return name.toLowerCase();
};

const withoutAccents = (name: string): string => name.normalize("NFD").replace(/[\u0300-\u036f]/g, "");

/** Whether a server also ignores an accent depends on its version and on the letter. */
class Savepoints {
  private readonly byName = new Map<string, number>();
  private readonly byBareName = new Map<string, number>();

  set(name: string, number: number): void {
    this.byBareName.set(withoutAccents(name), number);
    if (this.byName.set(name, number).size <= MAX_SAVEPOINTS) return;
    throw new ProtocolError(`it has over ${MAX_SAVEPOINTS} savepoints`);
  }

  find(name: string): number | undefined {
    const latest = this.byBareName.get(withoutAccents(name));
    if ((this.byName.get(name) ?? latest) === latest) return latest;
    throw new ProtocolError("it rolls back to one of two savepoints whose names differ only in accents");
  }
}

/**
 * A server logs rolled-back rows where the transaction also changed a table that cannot roll back. It logs the rows of
 * that table apart, so all that lie in an undone part are gone.
 */
export class Outcome {
  /** The XA transaction that this one prepares, commits or rolls back, by its id as the servers write it. */
  xa: { readonly step: "prepare" | "commit" | "rollback"; readonly id: string } | undefined;
  /** In order, and counted in events from 0. */
  private readonly undone: Array<{ readonly from: number; readonly to: number }> = [];
  private savepoints: Savepoints | undefined;
  private endedXa: string | undefined;
  private count = 0;
  private passed = 0;

  /** Takes each event in turn. Throws a `ProtocolError`. */
  take(event: LoggedEvent): undefined {
    const { type, format } = event;
    const number = this.count++;
    if (type === EventType.XaPrepare && !decodeXaPrepare(event.bytes, format).onePhase) {
      if (this.endedXa === undefined) throw new ProtocolError("an XA PREPARE comes without its XA END");
      this.xa = { step: "prepare", id: this.endedXa };
    }
    if (!isQuery(type)) return;
    const { sql } = decodeQuery(event.bytes, format);
    if (isControl(sql)) this.control(sql.toString(), number);
  }

  /** Must be asked of events in their order. */
  undoes(number: number): boolean {
    while (number > (this.undone[this.passed]?.to ?? Infinity)) this.passed++;
    return number >= (this.undone[this.passed]?.from ?? Infinity);
  }

  private control(sql: string, number: number): void {
    const [, verb = "", name = ""] =
      /^(SAVEPOINT|ROLLBACK TO|ROLLBACK$|XA END|XA COMMIT|XA ROLLBACK)(?: SAVEPOINT(?= ))? ?(.*)$/is.exec(sql) ?? [];
    switch (verb.toUpperCase()) {
      case "SAVEPOINT":
        this.savepoints ??= new Savepoints();
        this.savepoints.set(savepointName(name), number);
        return;
      case "ROLLBACK TO":
        this.undo(this.savepoints?.find(savepointName(name)), number);
        return;
      case "ROLLBACK":
        this.undo(0, number);
        return;
      case "XA END":
        this.endedXa = name;
        return;
      case "XA COMMIT":
        // After an XA END in the same transaction, this is a commit in one phase.
        if (this.endedXa === undefined) this.xa = { step: "commit", id: name };
        return;
      case "XA ROLLBACK":
        this.undo(0, number);
        this.xa = { step: "rollback", id: name };
    }
  }

  private undo(from: number | undefined, to: number): void {
    if (from === undefined) throw new ProtocolError("it rolls back to a savepoint that it did not log");
    while ((this.undone.at(-1)?.from ?? -1) >= from) this.undone.pop();
    this.undone.push({ from, to });
  }
}
