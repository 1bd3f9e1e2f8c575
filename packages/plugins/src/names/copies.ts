/** The tables into which online schema change tools copy another, row by row. */

import type { UnderstoodStatement } from "../api/index.ts";

export interface Copy {
  readonly database: string;
  readonly name: string;
  /** The table, in the same database, whose rows it will get. */
  readonly original: string;
}

/** As pt-online-schema-change and gh-ost name them. */
const COPY_NAME = /^_(.+)_(?:new|gho)$/;

/** The copy that the statement creates, going by its name. */
export const copyMadeBy = ({ verb, references: [table] }: UnderstoodStatement): Copy | undefined => {
  if (verb !== "CREATE TABLE" || !table) return undefined;
  const original = COPY_NAME.exec(table.name)?.[1];
  return original === undefined ? undefined : { database: table.database, name: table.name, original };
};
