/** Comparing names as the source does, and remembering what was decided for each table. */

import type { FeedContext } from "../api/index.ts";

const MAX_REMEMBERED_TABLES = 50_000;

/** Gives the form in which two names of databases or tables are equal if the source takes them to be. */
export const foldFor = (context: Pick<FeedContext, "lowerCaseTableNames">): ((name: string) => string) =>
  context.lowerCaseTableNames === 0 ? (name: string): string => name : (name: string): string => name.toLowerCase();

/** Remembers the answers of `decide`. A table that was seen before costs two lookups and no allocation. */
export const perTable = <Answer extends object | boolean>(
  decide: (database: string, name: string) => Answer,
): ((database: string, name: string) => Answer) => {
  const databases = new Map<string, Map<string, Answer>>();
  let count = 0;
  return (database: string, name: string): Answer => {
    const known = databases.get(database)?.get(name);
    if (known !== undefined) return known;
    if (++count > MAX_REMEMBERED_TABLES) {
      databases.clear();
      count = 1;
    }
    const answer = decide(database, name);
    databases.set(database, (databases.get(database) ?? new Map<string, Answer>()).set(name, answer));
    return answer;
  };
};
