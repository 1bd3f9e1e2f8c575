/** What an archive is given. */

import type { Redacted } from "effect";
import type { Retention } from "../log/index.ts";

export type ArchiveLocation =
  | { readonly kind: "folder"; readonly path: string }
  | {
      readonly kind: "s3";
      readonly bucket: string;
      /** Empty, or ending in a slash. */
      readonly prefix: string;
      readonly endpoint: string | undefined;
      readonly region: string | undefined;
    };

export interface ArchiveSettings {
  /** For messages. It holds no secret. */
  readonly url: string;
  readonly location: ArchiveLocation;
  /** The most by which the archive trails the mirror. */
  readonly everyMs: number;
  /** The age recipients that new segments are encrypted to. With none, they are not encrypted. */
  readonly recipients: ReadonlyArray<string>;
  /** The age identities that segments are decrypted with. */
  readonly identities: ReadonlyArray<Redacted.Redacted<string>>;
  /** `maxBytes` counts what is stored, after compression. */
  readonly retention: Retention;
}
