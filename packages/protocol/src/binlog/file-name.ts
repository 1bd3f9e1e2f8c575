/** Binlog file names: a base, a dot and a number that may outgrow its six digits. */

export interface FileName {
  readonly base: string;
  readonly number: number;
}

/** No separators, no control characters and no leading dot, so that a peer's name is safe as a file's name. */
const FILE_NAME = /^([^./\\\p{Cc}][^/\\\p{Cc}]*)\.(\d{1,15})$/u;
const MAX_NAME_BYTES = 240;

export const parseFileName = (name: string): FileName | undefined => {
  const [, base, number] = (Buffer.byteLength(name) <= MAX_NAME_BYTES && FILE_NAME.exec(name)) || [];
  return base === undefined ? undefined : { base, number: Number(number) };
};

/** How many files after `earlier` a server writes `later`; undefined unless they have the same base. */
export const filesBetween = (earlier: string, later: string): number | undefined => {
  const [a, b] = [parseFileName(earlier), parseFileName(later)];
  return a && b && a.base === b.base ? b.number - a.number : undefined;
};
