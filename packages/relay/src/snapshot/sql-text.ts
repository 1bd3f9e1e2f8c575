/** Names and values as SQL. Every session here runs with an empty sql_mode, so a backslash escapes. */

export interface ObjectName {
  readonly database: string;
  readonly name: string;
}

export const identifier = (name: string): string => `\`${name.replaceAll("`", "``")}\``;

export const qualified = ({ database, name }: ObjectName): string => `${identifier(database)}.${identifier(name)}`;

export const literal = (text: string): string =>
  `'${text.replaceAll("\\", "\\\\").replaceAll("'", "''").replaceAll("\0", "\\0")}'`;

/** As messages and `--table` write it. */
export const dotted = ({ database, name }: ObjectName): string => `${database}.${name}`;

export const SYSTEM_DATABASES: ReadonlyArray<string> = ["mysql", "sys", "information_schema", "performance_schema"];
