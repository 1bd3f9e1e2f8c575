/** Encryption in the age format. The library is loaded when it is first needed. */

const PIECE_LENGTH = 64 << 10;

/** Given a whole segment at once, the library makes several copies of it. */
const inPieces = (bytes: Uint8Array): ReadableStream<Uint8Array> => {
  let offset = 0;
  return new ReadableStream({
    pull: (controller) => {
      if (offset >= bytes.length) return controller.close();
      controller.enqueue(bytes.subarray(offset, offset + PIECE_LENGTH));
      offset += PIECE_LENGTH;
    },
  });
};

const collect = async (pieces: ReadableStream<Uint8Array>, into: Uint8Array): Promise<Uint8Array> => {
  let length = 0;
  for await (const piece of pieces) {
    into.set(piece, length);
    length += piece.length;
  }
  return into.subarray(0, length);
};

export const encrypt = async (bytes: Uint8Array, recipients: ReadonlyArray<string>): Promise<Uint8Array> => {
  const encrypter = new (await import("age-encryption")).Encrypter();
  for (const recipient of recipients) encrypter.addRecipient(recipient);
  const sealed = await encrypter.encrypt(inPieces(bytes));
  return collect(sealed, new Uint8Array(sealed.size(bytes.length)));
};

/** Overwrites `bytes`, each part only once it has been read: the content is shorter than what encrypts it. */
export const decrypt = async (bytes: Uint8Array, identities: ReadonlyArray<string>): Promise<Uint8Array> => {
  if (identities.length === 0) throw new Error("archive.encrypt.identityFile is not set");
  const decrypter = new (await import("age-encryption")).Decrypter();
  for (const identity of identities) decrypter.addIdentity(identity);
  return collect(await decrypter.decrypt(inPieces(bytes)), bytes);
};

/** Undefined for what is not an identity. The library's own error would quote the secret. */
export const recipientOf = async (identity: string): Promise<string | undefined> =>
  (await import("age-encryption")).identityToRecipient(identity).catch(() => undefined);

export const isRecipient = (text: string): Promise<boolean> =>
  encrypt(new Uint8Array(), [text]).then(
    () => true,
    () => false,
  );
