/** The databases that every server has, whatever is replicated, and whose rows describe that server. */

import type { TableName } from "../api/index.ts";

const CATALOG = /^(information_schema|performance_schema|sys)$/i;

export const isCatalog = ({ database }: TableName): boolean => CATALOG.test(database);
