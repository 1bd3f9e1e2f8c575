export { analyzeStatement } from "./analyze.ts";
export { derivedColumnName } from "./column-name.ts";
export { quoteName } from "./name-text.ts";
export { possibleNames } from "./names-in.ts";
export type * from "./statement.ts";
export { SqlMode, type SqlSyntax } from "./syntax.ts";
export { tokenValue } from "./token-value.ts";
export { type Token, Tokenizer, tokenize } from "./tokenizer.ts";
