/** The little that the archive asks of a store: objects that are made once, read whole, listed and removed. */

export interface Listed {
  readonly key: string;
  readonly size: number;
}

export interface ListRequest {
  /** Ends in a slash, and has objects alone in it. */
  readonly folder: string;
  /** Only keys that sort after this one. */
  readonly after?: string | undefined;
  readonly limit: number;
}

/** No object of an archive is larger, so none that is larger is read. */
export const MAX_OBJECT_BYTES: number = 64 << 20;

/** Every method rejects with what the store reports. */
export interface Bucket {
  /** In the order of their keys. Fewer than `limit` only if there are no more. */
  list(request: ListRequest): Promise<ReadonlyArray<Listed>>;
  /** Undefined if there is no such object. */
  get(key: string): Promise<Uint8Array | undefined>;
  /** Durably and all at once. False, and nothing changes, if the key is taken. */
  create(key: string, bytes: Uint8Array): Promise<boolean>;
  /** Nothing there is no error. */
  remove(key: string): Promise<void>;
  close(): void;
}
