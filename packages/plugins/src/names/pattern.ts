/** Names as options spell them: joined by dots, with `*` for any text, and backticks around what is to be taken as it is. */

/** The literal pieces of one name, between its stars. */
export type NamePattern = ReadonlyArray<string>;

/** Commas, `%` and spaces at the ends must be quoted: bare, they are far more often a mistake than part of a name. */
const PIECE = /`((?:[^`]|``)+)`|([^`.*,%\s]+(?: +[^`.*,%\s]+)*)|([.*])/y;

/** Undefined if the text is malformed. */
export const parseNames = (text: string): NamePattern[] | undefined => {
  const names: string[][] = [[""]];
  for (PIECE.lastIndex = 0; PIECE.lastIndex < text.length; ) {
    const match = PIECE.exec(text);
    if (!match) return undefined;
    const [, quoted, bare = "", symbol] = match;
    const pieces = names.at(-1) as string[];
    if (symbol === ".") names.push([""]);
    else if (symbol === "*") pieces.push("");
    else pieces.push(`${pieces.pop()}${quoted?.replaceAll("``", "`") ?? bare}`);
  }
  return names.some((pieces) => pieces.length === 1 && pieces[0] === "") ? undefined : names;
};

export const matches = (pattern: NamePattern, name: string): boolean => {
  const first = pattern[0] as string;
  const last = pattern.at(-1) as string;
  if (pattern.length === 1) return name === first;
  if (!name.startsWith(first)) return false;
  let at = first.length;
  for (const piece of pattern.slice(1, -1)) {
    const found = name.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return name.length - at >= last.length && name.endsWith(last);
};

export const matchesAll = (pattern: NamePattern): boolean => pattern.every((piece) => piece === "");
