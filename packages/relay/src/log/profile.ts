/** What the relay remembers of its source, so that it can answer for it while the source is down. */

export interface SourceProfile {
  /** As `SELECT VERSION()` gives it. */
  readonly version: string;
  readonly serverId: number;
  /** Those of the source's global variables that clients ask about, by lower-case name, as SHOW VARIABLES gives them. */
  readonly variables: Readonly<Record<string, string>>;
}
