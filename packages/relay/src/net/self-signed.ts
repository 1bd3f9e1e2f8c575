/** A throwaway certificate for a relay that was given none. Node can sign, but has no writer for X.509's DER. */

import { generateKeyPairSync, randomBytes, sign, X509Certificate } from "node:crypto";

const Tag = {
  integer: 0x02,
  bitString: 0x03,
  objectId: 0x06,
  utf8String: 0x0c,
  utcTime: 0x17,
  sequence: 0x30,
  set: 0x31,
  version: 0xa0,
} as const;

const ECDSA_WITH_SHA256 = Buffer.from("2a8648ce3d040302", "hex");
const COMMON_NAME = Buffer.from("550403", "hex");
const VERSION_3 = Buffer.of(2);
/** The key lives only as long as the process, so the dates are as wide as they can be and no clock is out of them. */
const VALIDITY = ["700101000000Z", "491231235959Z"];

/** Both in PEM. */
export function makeSelfSigned(): { cert: string; key: string } {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const algorithm = der(Tag.sequence, der(Tag.objectId, ECDSA_WITH_SHA256));
  const attribute = der(Tag.sequence, der(Tag.objectId, COMMON_NAME), der(Tag.utf8String, Buffer.from("binrelay")));
  const name = der(Tag.sequence, der(Tag.set, attribute));
  const body = der(
    Tag.sequence,
    der(Tag.version, der(Tag.integer, VERSION_3)),
    // The leading byte keeps the serial number positive and in its shortest form.
    der(Tag.integer, Buffer.of(1), randomBytes(15)),
    algorithm,
    name,
    der(Tag.sequence, ...VALIDITY.map((time) => der(Tag.utcTime, Buffer.from(time)))),
    name,
    publicKey.export({ type: "spki", format: "der" }),
  );
  const signature = der(Tag.bitString, Buffer.of(0), sign("sha256", body, privateKey));
  return {
    cert: new X509Certificate(der(Tag.sequence, body, algorithm, signature)).toString(),
    key: privateKey.export({ type: "pkcs8", format: "pem" }).toString(),
  };
}

function der(tag: number, ...parts: ReadonlyArray<Buffer>): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(tag, ...size), content]);
}
