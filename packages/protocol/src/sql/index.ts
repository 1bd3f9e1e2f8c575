export { analyzeStatement } from "./analyze.ts";
export { type Dialect, SqlMode } from "./dialect.ts";
export { quoteName } from "./name-text.ts";
export type * from "./statement.ts";
export { tokenValue } from "./token-value.ts";
export { type Token, Tokenizer, tokenize } from "./tokenizer.ts";
