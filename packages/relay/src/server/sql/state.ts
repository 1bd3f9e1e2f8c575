/** What a session remembers between statements. */

import { type SqlError, sqlError } from "./errors.ts";
import { MAX_SESSION_SIZE, MAX_USER_VARIABLES } from "./limits.ts";
import { sizeOf, type Value } from "./values.ts";

/** A system variable's value. SELECT gives a switch as 1 or 0, and SHOW as ON or OFF. */
export type Setting = Value | boolean;

export interface Changes {
  readonly user?: ReadonlyMap<string, Value>;
  /** Undefined brings back the global value. */
  readonly system?: ReadonlyMap<string, Setting | undefined>;
}

export class SessionState {
  user: ReadonlyMap<string, Value> = new Map();
  system: ReadonlyMap<string, Setting | undefined> = new Map();
  database: string | null = null;
  hasReadServerId = false;
  /** The source's clock offset in the last answer to UNIX_TIMESTAMP(). */
  toldClockOffsetMs: number | undefined;
  /** For SHOW WARNINGS. */
  lastError: SqlError | undefined;

  /** Makes all the changes, or throws a `SqlError` and makes none. */
  change(changes: Changes): void {
    const user = new Map([...this.user, ...(changes.user ?? [])]);
    const system = new Map([...this.system, ...(changes.system ?? [])]);
    const size = [...user.values(), ...system.values()].reduce((sum: number, value) => sum + sizeOf(value), 0);
    if (user.size > MAX_USER_VARIABLES || size > MAX_SESSION_SIZE) {
      const limit = `${MAX_USER_VARIABLES} variables of ${MAX_SESSION_SIZE} characters in all`;
      throw sqlError("tooBig", `A session may set at most ${limit}`);
    }
    this.user = user;
    this.system = system;
  }
}
