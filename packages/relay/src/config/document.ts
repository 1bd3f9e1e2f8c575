/** Parses a YAML or JSON configuration file, remembering the line of every key. */

import { dirname, resolve } from "node:path";
import { Effect } from "effect";
import * as Yaml from "yaml";
import { ConfigError, formatPath, type KeyPath, type Origin } from "./origin.ts";
import { readTextFile } from "./text-file.ts";

/** A configuration that is not yet checked. */
export interface Draft {
  readonly value: unknown;
  readonly origin: Origin;
}

const QUOTE_IT = "put quotes around a value that has a variable or punctuation in it";

/** The parser's own messages quote the text, which may be a password. */
const SYNTAX_PROBLEMS: Partial<Record<Yaml.ErrorCode, string>> = {
  BAD_DQ_ESCAPE: "a backslash inside double quotes starts an escape; use single quotes",
  BAD_INDENT: "the indentation does not line up, or a bracket is not closed",
  BLOCK_AS_IMPLICIT_KEY: `a key is nested in a value; check the indentation, and ${QUOTE_IT}`,
  DUPLICATE_KEY: "this key is given twice",
  MISSING_CHAR: `a quote, bracket, comma, colon or space is missing; ${QUOTE_IT}`,
  MULTILINE_IMPLICIT_KEY: "expected `key: value`, with a space after the colon",
  MULTIPLE_DOCS: "expected one document, but a second begins here",
  TAB_AS_INDENT: "indent with spaces, not tabs",
};

/** What pasting from a web page brings along, which YAML would blame on something else. */
const PASTED: ReadonlyArray<readonly [RegExp, string]> = [
  [/^[ -]*(\w+:)?\u00a0/m, "this line has a no-break space; type an ordinary one"],
  [/^```/m, "remove the Markdown fence"],
];

/** The deepest node on the path, and where its key is. */
const find = (document: Yaml.Document, path: KeyPath): { node: unknown; offset: number } => {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const key of path) {
    if (Yaml.isAlias(node)) node = node.resolve(document);
    // A single value may stand for a list of one.
    if (key === 0 && !Yaml.isSeq(node)) continue;
    const pair = Yaml.isMap(node) ? node.items.find((item) => String(item.key) === key) : undefined;
    node = Yaml.isSeq(node) ? node.items[Number(key)] : pair?.value;
    const start = pair?.key ?? node;
    if (Yaml.isNode(start)) offset = start.range?.[0] ?? offset;
  }
  return { node: Yaml.isAlias(node) ? node.resolve(document) : node, offset };
};

export const readDraft = Effect.fnUntraced(function* (file: string): Effect.fn.Return<Draft, ConfigError> {
  const text = yield* Effect.fromResult(readTextFile(file)).pipe(
    Effect.mapError((problem) => new ConfigError({ message: `cannot read ${file}: ${problem}` })),
  );
  const lineCounter = new Yaml.LineCounter();
  const options = { lineCounter, merge: true, stringKeys: true, prettyErrors: false, logLevel: "error" } as const;
  const document = Yaml.parseDocument(text, options);
  const invalid = (offset: number, problem: string): ConfigError => {
    const { line, col } = lineCounter.linePos(offset);
    return new ConfigError({ message: `${file}:${line}:${col}: not valid YAML: ${problem}` });
  };

  for (const [pattern, problem] of PASTED) {
    const found = pattern.exec(text);
    if (found) return yield* invalid(found.index, problem);
  }
  // Warnings count: `password: !abc` is only an unknown tag to YAML, and would give an empty password.
  const [error] = [...document.errors, ...document.warnings];
  if (error) return yield* invalid(error.pos[0], SYNTAX_PROBLEMS[error.code] ?? `unexpected text; ${QUOTE_IT}`);
  const aliases: Array<Yaml.Alias> = [];
  Yaml.visit(document, {
    Alias: (_, alias, parents) => {
      const target = alias.resolve(document);
      if (!target || parents.includes(target)) aliases.push(alias);
    },
  });
  if (aliases[0]) return yield* invalid(aliases[0].range?.[0] ?? 0, "put quotes around a value that begins with *");
  const value = yield* Effect.try({
    try: (): unknown => document.toJS(),
    catch: () => invalid(0, "its aliases expand too far, or `<<` merges something that is not a mapping"),
  });

  const origin: Origin = {
    directory: dirname(resolve(file)),
    locate: (path) => {
      const place = `${file}:${Math.max(1, lineCounter.linePos(find(document, path).offset).line)}`;
      return path.length === 0 ? place : `${place}: ${formatPath(path)}`;
    },
    spelling: (path) => {
      const { node } = find(document, path);
      return Yaml.isScalar(node) ? node.source : undefined;
    },
  };
  return { value, origin };
});
