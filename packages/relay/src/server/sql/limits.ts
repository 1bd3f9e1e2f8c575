/** What one statement, or one session, may ask of the relay. docs/limits.md states these figures. */

const MIB = 2 ** 20;

export const MAX_TOKENS = 10_000;
export const MAX_NESTING = 64;
export const MAX_COLUMNS = 1024;
export const MAX_NAME_LENGTH = 256;

/** In characters handled. It bounds the time and the memory that a statement's expressions take. */
export const MAX_WORK: number = 8 * MIB;

/** In characters. */
export const MAX_RESULT_SIZE: number = 16 * MIB;
export const MAX_RESULT_ROWS = 100_000;

export const MAX_USER_VARIABLES = 256;

/** In characters, over all the variables that a session has set. */
export const MAX_SESSION_SIZE: number = 2 * MIB;

export const MAX_STATEMENT_SECONDS = 3600;
