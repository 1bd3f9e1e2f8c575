/** What `filter` passes on in place of a statement: all of it, part of it, or nothing. */

import {
  analyze,
  type Decision,
  possibleNames,
  type StatementChange,
  syntaxOf,
  type UnderstoodStatement,
} from "../api/index.ts";
import { checksummedTable, isChecksumQuery, reachFrom } from "../names/index.ts";
import { TWO_SPELLINGS, type Verdict } from "../verdicts/index.ts";
import { judgeDroppedKeys, warnOfKeys, withoutCrossingKeys } from "./foreign-keys.ts";
import { grantsOnExcludedDatabase, isMootGrant, rememberAccounts, withoutPrivileges } from "./grants.ts";
import { judgeCopy, judgeObjects, judgeOperations } from "./judge.ts";
import { judgeLeftOut, rememberOutcome } from "./left-out.ts";
import { keepEntries, keepWhole } from "./passing.ts";
import { adviseOnSwap, judgeRenames, rememberRenames } from "./renames.ts";
import { type Filter, isWithheld, type Judgement } from "./sides.ts";
import { rememberSession } from "./table.ts";
import { confirmDefiners, judgeUnseen, warnOfDefiner, warnOfUnseen } from "./unseen.ts";

/** The errors of a DROP TABLE that met a foreign key. The replica must meet the same error. */
const ROW_IS_REFERENCED: ReadonlySet<number | undefined> = new Set([1217, 1451]);

const passes = (judgement: Judgement | undefined, decision: Decision | undefined): boolean =>
  (typeof judgement === "object" ? decision : judgement) === "keep";

/** Takes every word of a write that cannot be analysed for a table. If all would be kept, or none, that settles it. */
const filterUnknown = (filter: Filter, change: StatementChange, reason: string): Verdict => {
  const { rules, memory, droppedOperations } = filter;
  const names = possibleNames(change.sql, syntaxOf(change, filter.context)) ?? [];
  const uses = names.flatMap((name) => (["writes", "calls"] as const).map((how) => ({ ...name, how })));
  const all = [...names, ...reachFrom(memory, uses).programs.flatMap(({ program }) => program.uses)];
  const isKept = all.map((each) => rules.keeps(each.database, each.name) && !memory.leftOut(each));
  if (names.length > 0 && !isKept.includes(false) && droppedOperations.size === 0) return { outcome: change };
  if (names.length > 0 && !all.some(({ database, name }) => rules.keeps(database, name))) return { outcome: undefined };
  const advice = "--keep if it touches only what is kept, and --drop if it changes only what is excluded";
  return { doubt: `it was not understood: ${reason}. ${advice}`, keep: change, drop: undefined };
};

const judgeEntries = (filter: Filter, statement: UnderstoodStatement): Judgement[] => {
  if (statement.verb === "RENAME TABLE") return judgeRenames(filter, statement);
  return statement.items.map(({ references }) => {
    // What was left out may have been made by hand.
    if (statement.verb.startsWith("DROP")) {
      return references.every(({ database, name }) => filter.rules.keeps(database, name)) ? "keep" : "drop";
    }
    const judgement = judgeObjects(filter, statement, references);
    return judgement === "keep" ? judgeLeftOut(filter, { ...statement, references }) : judgement;
  });
};

const filterList = (filter: Filter, change: StatementChange, statement: UnderstoodStatement): Verdict => {
  const judgements = judgeEntries(filter, statement);
  const doubtful = adviseOnSwap(statement, judgements) ?? judgements.find((judgement) => typeof judgement === "object");
  const cutFor = (decision: Decision): ReturnType<typeof keepEntries> =>
    keepEntries(filter, change, statement, (entry) => passes(judgements[entry], decision));
  const drop = cutFor("drop");
  const keep = doubtful ? cutFor("keep") : drop;
  const concludeBy =
    (passed: (entry: number, decision: Decision | undefined) => boolean) =>
    (decision: Decision | undefined): string[] => {
      if (statement.verb === "RENAME TABLE")
        rememberRenames(filter, change, statement, (entry) => passed(entry, decision));
      else rememberOutcome(filter, change, statement, true, decision);
      return [];
    };
  const failed = ROW_IS_REFERENCED.has(change.errorCode) && judgements.includes("keep");
  if (drop === "uncut" || keep === "uncut" || (failed && !filter.rules.keepsAll)) {
    const why = failed
      ? "it failed halfway over a foreign key, and the replica, which has other tables, may not fail alike"
      : "a comment keeps its list from being cut down";
    const doubt = `${why}. Do to the kept tables on the replica what it did on the source, and --drop`;
    return { doubt, keep: change, drop: undefined, conclude: concludeBy((entry) => judgements[entry] !== "drop") };
  }
  const conclude = concludeBy((entry, decision) => passes(judgements[entry], decision));
  return doubtful ? { doubt: doubtful.doubt, keep, drop, conclude } : { outcome: keep, conclude };
};

const judgeWhole = (filter: Filter, change: StatementChange, statement: UnderstoodStatement): Judgement => {
  const byObjects = judgeObjects(filter, statement, statement.references);
  const { asUtf8 } = statement;
  if (asUtf8 && typeof byObjects === "string" && judgeObjects(filter, asUtf8, asUtf8.references) !== byObjects) {
    return { doubt: TWO_SPELLINGS };
  }
  const byRename = statement.renamedTo && judgeRenames(filter, statement)[0];
  if (byRename && byRename !== "keep") return byRename;
  if (typeof byObjects === "object") {
    const byCopy = judgeCopy(filter, statement);
    if (byCopy !== "keep") return byCopy;
    return isMootGrant(change, statement, filter.context) ? "drop" : byObjects;
  }
  let judgement = judgeUnseen(filter, change, statement, byObjects);
  if (judgement === "keep") judgement = judgeCopy(filter, statement);
  if (judgement === "keep") judgement = judgeLeftOut(filter, statement);
  if (judgement === "keep") judgement = judgeDroppedKeys(filter, change, statement);
  return judgement;
};

const remember = (
  filter: Filter,
  change: StatementChange,
  statement: UnderstoodStatement,
  passed: boolean,
  decision: Decision | undefined,
): string[] => {
  if (decision === "keep") confirmDefiners(filter, change, statement);
  rememberOutcome(filter, change, statement, passed, decision);
  rememberRenames(filter, change, statement, () => passed);
  rememberAccounts(filter, change, statement, passed);
  if (passed && statement.verb === "CREATE TABLE") rememberSession(filter, change);
  return [
    ...warnOfUnseen(filter, statement),
    ...warnOfKeys(filter, statement),
    ...(passed ? warnOfDefiner(filter, statement) : []),
  ];
};

export const filterStatement = (filter: Filter, change: StatementChange): Verdict => {
  const checksummed = checksummedTable(change);
  if (checksummed && isWithheld(filter, checksummed)) return { outcome: undefined };
  const statement = analyze(change, filter.context);
  if (statement.kind === "unknown") return filterUnknown(filter, change, statement.reason);
  const byOperation = judgeOperations(filter, statement);
  if (statement.items.length > 0 && byOperation === "keep") return filterList(filter, change, statement);

  let judgement = judgeWhole(filter, change, statement);
  if (byOperation === "drop" || judgement === "keep") judgement = byOperation;
  // The replica cannot work out the checksum of a table that it does not have.
  if (typeof judgement === "object" && isChecksumQuery(change)) judgement = "drop";
  let keep = judgement === "drop" ? undefined : keepWhole(filter, change, statement);
  if (keep && judgement === "keep" && grantsOnExcludedDatabase(filter, statement)) {
    keep = isMootGrant(change, statement, filter.context) ? undefined : withoutPrivileges(keep, statement);
  }
  const isFine = (rest: UnderstoodStatement): boolean =>
    byOperation === "keep" && judgeWhole(filter, change, rest) === "keep";
  const drop = keep && typeof judgement === "object" ? withoutCrossingKeys(filter, keep, statement, isFine) : undefined;
  const conclude = (decision: Decision | undefined): string[] =>
    remember(filter, change, statement, (decision === "drop" ? drop : keep) !== undefined, decision);
  return typeof judgement === "object" ? { doubt: judgement.doubt, keep, drop, conclude } : { outcome: keep, conclude };
};
