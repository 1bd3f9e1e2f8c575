/** Checks part of a configuration against a Schema, and words the first mistake for a person. */

import { Effect, Predicate, Schema, SchemaAST, SchemaIssue } from "effect";
import { type ConfigError, type KeyPath, mistake, type Origin } from "./origin.ts";
import { suggest } from "./suggest.ts";

const alternatives = (ast: SchemaAST.AST): ReadonlyArray<SchemaAST.AST> => {
  if (ast._tag === "Suspend") return alternatives(ast.thunk());
  return ast._tag === "Union" ? ast.types.flatMap(alternatives) : [ast];
};

const kindOf = (ast: SchemaAST.AST): string => {
  if (ast._tag === "Literal") return typeof ast.literal;
  return ast._tag === "TemplateLiteral" ? "string" : ast._tag.toLowerCase();
};

/**
 * YAML guesses a value's type from its looks, and a variable is always text. This lets the Schema decide instead:
 * `007` stays "007" where text is wanted, "42" becomes 42 where a number is, and one value may stand for a list.
 */
const conform = (value: unknown, wanted: ReadonlyArray<SchemaAST.AST>, path: KeyPath, origin: Origin): unknown => {
  const choices = wanted.flatMap(alternatives);
  const takes = (kind: string): boolean => choices.some((choice) => kindOf(choice) === kind);
  const lists = choices.filter(SchemaAST.isArrays);
  const mappings = choices.filter(SchemaAST.isObjects);

  if (value === undefined || takes("unknown") || takes("any")) return value;
  if (value === null) {
    if (takes("null")) return null;
    return mappings.length > 0 ? {} : lists.length > 0 ? [] : null;
  }
  if (Array.isArray(value)) {
    return value.map((item, index) => {
      const types = lists.flatMap((list) => list.elements[index] ?? list.rest);
      return conform(item, types, [...path, index], origin);
    });
  }
  if (Predicate.isObject(value) && mappings.length > 0) {
    const typesOf = (key: string): ReadonlyArray<SchemaAST.AST> =>
      mappings.flatMap(
        (mapping) =>
          mapping.propertySignatures.find(({ name }) => name === key)?.type ??
          mapping.indexSignatures.map(({ type }) => type),
      );
    return Object.fromEntries(
      Object.entries(value)
        .filter(([, item]) => item !== undefined)
        .map(([key, item]) => [key, conform(item, typesOf(key), [...path, key], origin)]),
    );
  }
  if (takes(typeof value)) return value;
  if (Predicate.isString(value)) {
    if (takes("number") && /^\s*-?\d+(\.\d+)?\s*$/.test(value)) return Number(value);
    if (takes("boolean") && /^(true|yes|on|false|no|off)$/i.test(value)) return /^(true|yes|on)$/i.test(value);
  } else if (!Predicate.isObject(value) && takes("string")) {
    // Without the spelling, leading zeros may be lost already: better refused than guessed.
    return origin.spelling(path) ?? value;
  }
  return lists.length > 0 ? conform([value], lists, path, origin) : value;
};

const KIND_NAMES: Record<string, string> = {
  string: "text",
  number: "a number",
  boolean: "true or false",
  arrays: "a list",
  objects: "keys with values",
};

const expectation = (ast: SchemaAST.AST): string => {
  const names = alternatives(SchemaAST.toEncoded(ast))
    .filter((choice) => choice._tag !== "Undefined")
    .map((choice) => {
      if (Predicate.isString(choice.annotations?.expected)) return choice.annotations.expected;
      return choice._tag === "Literal" ? String(choice.literal) : (KIND_NAMES[kindOf(choice)] ?? kindOf(choice));
    });
  return `expected ${[...new Set(names)].join(" or ")}`;
};

interface Problem {
  readonly path: KeyPath;
  readonly text: string;
  readonly knownKeys?: ReadonlyArray<string>;
}

const formatIssue = SchemaIssue.makeFormatterStandardSchemaV1();

const problemsOf = (issue: SchemaIssue.Issue, path: KeyPath): ReadonlyArray<Problem> => {
  switch (issue._tag) {
    case "Pointer":
      return problemsOf(issue.issue, [...path, ...issue.path]);
    case "Encoding":
      return problemsOf(issue.issue, path);
    case "Composite":
      return issue.issues.flatMap((inner) => problemsOf(inner, path));
    case "AnyOf":
      if (issue.issues.length === 0) return [{ path, text: expectation(issue.ast) }];
      return issue.issues.flatMap((inner) => problemsOf(inner, path));
    case "InvalidType":
      return [{ path, text: expectation(issue.ast) }];
    case "MissingKey":
      return [{ path, text: "this key is required" }];
    case "UnexpectedKey": {
      const known = SchemaAST.isObjects(issue.ast) ? issue.ast.propertySignatures : [];
      return [{ path, text: "unknown key", knownKeys: known.map(({ name }) => String(name)) }];
    }
    default:
      return formatIssue(issue).issues.map((inner) => ({
        path: [...path, ...(inner.path ?? []).map((key) => (Predicate.isObject(key) ? key.key : key) as PropertyKey)],
        text: inner.message.replace(/^Expected/, "expected"),
      }));
  }
};

/** `value` as the Schema will be given it. */
export const asWritten = (schema: Schema.Top, value: unknown, base: KeyPath, origin: Origin): unknown =>
  conform(value, [SchemaAST.toEncoded(schema.ast)], base, origin);

/** Checks `value`, which is found at `base` in the configuration. */
export const decodeAt = <A>(
  schema: Schema.Codec<A, unknown>,
  value: unknown,
  base: KeyPath,
  origin: Origin,
): Effect.Effect<A, ConfigError> => {
  const input = asWritten(schema, value, base, origin);
  const explain = ({ issue }: Schema.SchemaError): ConfigError => {
    const problems = problemsOf(issue, []);
    // A misspelt key is also a missing one, and the spelling is the better thing to report.
    const { path, text, knownKeys } = problems.find((problem) => problem.knownKeys) ?? (problems[0] as Problem);
    const key = String(path.at(-1));
    const given = path.reduce<unknown>((parent, step) => Reflect.get(Object(parent), step), input);
    if (!knownKeys) return mistake(origin, [...base, ...path], given === null ? `has no value; ${text}` : text);
    // In `{ password: ab,cd }` and `{ password:abcd }`, YAML makes a key of the secret.
    if (given === null || !/^[\p{L}\w -]+$/u.test(key)) {
      const advice = "put a space after each colon, and quotes around a value with a comma";
      return mistake(origin, [...base, ...path.slice(0, -1)], `holds an unknown key, or one with no value; ${advice}`);
    }
    return mistake(origin, [...base, ...path], `${text}; ${suggest(key, knownKeys)}`);
  };
  return Schema.decodeUnknownEffect(schema)(input, { errors: "all", onExcessProperty: "error" }).pipe(
    Effect.mapError(explain),
  );
};
