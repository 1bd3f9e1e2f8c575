/** Encryption in the age format. The library is loaded when it is first needed. */

export const encrypt = async (bytes: Uint8Array, recipients: ReadonlyArray<string>): Promise<Uint8Array> => {
  const encrypter = new (await import("age-encryption")).Encrypter();
  for (const recipient of recipients) encrypter.addRecipient(recipient);
  return encrypter.encrypt(bytes);
};

export const decrypt = async (bytes: Uint8Array, identities: ReadonlyArray<string>): Promise<Uint8Array> => {
  if (identities.length === 0) throw new Error("archive.encrypt.identityFile is not set");
  const decrypter = new (await import("age-encryption")).Decrypter();
  for (const identity of identities) decrypter.addIdentity(identity);
  return decrypter.decrypt(bytes);
};

/** Undefined for what is not an identity. The library's own error would quote the secret. */
export const recipientOf = async (identity: string): Promise<string | undefined> =>
  (await import("age-encryption")).identityToRecipient(identity).catch(() => undefined);

export const isRecipient = (text: string): Promise<boolean> =>
  encrypt(new Uint8Array(), [text]).then(
    () => true,
    () => false,
  );
