/** What decides how a server reads the bytes of a statement: its flavour, the session's sql_mode and character set. */

/** The bits of sql_mode that change how text is read. `mssql` and `oracle` do so on MariaDB only. */
export const SqlMode = { ansiQuotes: 1n << 2n, oracle: 1n << 9n, mssql: 1n << 10n, noBackslashEscapes: 1n << 20n };

export interface SqlSyntax {
  /** Only MariaDB runs `M!` comments. Default: mariadb. */
  readonly flavour?: "mariadb" | "mysql";
  /**
   * As in 101106. Versioned comments for later servers are skipped. Leave it out for statements from a binlog: a
   * server blanks the `!` of each comment that it skipped before it logs the statement.
   */
  readonly version?: number;
  readonly sqlMode?: bigint;
  /** The name of character_set_client. Default: utf8mb4. */
  readonly charset?: string;
  /** Read a name as UTF-8 whenever it is valid as that. */
  readonly preferUtf8?: boolean;
}

export const hasMode = (syntax: SqlSyntax, mode: bigint): boolean => ((syntax.sqlMode ?? 0n) & mode) !== 0n;

/** Whether two bytes are one character. */
export type PairTest = (lead: number, trail: number) => boolean;

const within = (byte: number, low: number, high: number): boolean => byte >= low && byte <= high;

const gbk: PairTest = (lead, trail) => within(lead, 0x81, 0xfe) && within(trail, 0x40, 0xfe) && trail !== 0x7f;
const big5: PairTest = (lead, trail) =>
  within(lead, 0xa1, 0xf9) && (within(trail, 0x40, 0x7e) || within(trail, 0xa1, 0xfe));
const sjis: PairTest = (lead, trail) =>
  (within(lead, 0x81, 0x9f) || within(lead, 0xe0, 0xfc)) && within(trail, 0x40, 0xfc) && trail !== 0x7f;

/** The character sets in which a second byte can look like a backslash or a backtick. */
export const PAIR_TESTS: ReadonlyMap<string, PairTest> = new Map([
  ["gbk", gbk],
  ["gb18030", gbk],
  ["big5", big5],
  ["sjis", sjis],
  ["cp932", sjis],
]);

/** The character sets whose no-break space separates words, and its byte. */
export const EXTRA_SPACES: ReadonlyMap<string, number> = new Map([
  ...["armscii8", "cp1250", "dec8", "geostd8", "greek", "hebrew", "latin1", "latin2", "latin5", "latin7"].map(
    (name): [string, number] => [name, 0xa0],
  ),
  ...["cp852", "cp866", "keybcs2"].map((name): [string, number] => [name, 0xff]),
]);
