/** Why a statement was not forwarded, or its answer not given. After one of these the session goes on. */

import { Data } from "effect";
import { ConnectionError } from "../../net/index.ts";

export class ForwardError extends Data.TaggedError("ForwardError")<{
  /** Only for `unreachable` may the relay answer in the server's place. */
  readonly reason: "unreachable" | "refused";
  readonly code: number;
  readonly sqlState?: string | undefined;
  readonly message: string;
}> {}

const ER_CONNECT_TO_FOREIGN_DATA_SOURCE = 1429;
const ER_QUERY_ON_FOREIGN_DATA_SOURCE = 1430;
const ER_NOT_SUPPORTED_YET = 1235;
/** Drivers take this one as a sign to prepare the statement themselves, and send it as text. */
const ER_UNSUPPORTED_PS = 1295;

export const cannotForward = (reason: ForwardError["reason"], why: string): ForwardError =>
  new ForwardError({
    reason,
    code: ER_CONNECT_TO_FOREIGN_DATA_SOURCE,
    message: `binrelay cannot forward this: ${why}`,
  });

export const noPosition = (why: string): ForwardError =>
  new ForwardError({
    reason: "refused",
    code: ER_QUERY_ON_FOREIGN_DATA_SOURCE,
    message: `binrelay cannot give this position: ${why}`,
  });

export const mustStandAlone = (what: string, prepared: boolean): ForwardError =>
  new ForwardError({
    reason: "refused",
    code: prepared ? ER_UNSUPPORTED_PS : ER_NOT_SUPPORTED_YET,
    message: `binrelay answers ${what} itself; send that as a plain query of its own`,
  });

/** A session on a server cannot be replaced unnoticed, so the client's connection ends with it. */
export const sessionLost = (why: string): ConnectionError =>
  new ConnectionError({ reason: "closed", message: `its forwarded session ended: ${why}` });
