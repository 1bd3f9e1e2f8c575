/** A bucket on S3, or on a store that speaks its protocol. Credentials are found as the AWS SDK finds them. */

import { createHash } from "node:crypto";
import type { Readable } from "node:stream";
import { badObject } from "../errors.ts";
import type { ArchiveLocation } from "../options.ts";
import { type Bucket, type Listed, MAX_OBJECT_BYTES } from "./bucket.ts";

const CONNECT_TIMEOUT_MS = 5000;
const SILENCE_TIMEOUT_MS = 15_000;
const REQUEST_TIMEOUT_MS = 120_000;
const PRECONDITION_FAILED = 412;

const statusOf = (error: unknown): number | undefined =>
  (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;

const readBody = async (key: string, body: Readable): Promise<Buffer> => {
  const parts: Array<Buffer> = [];
  let length = 0;
  const silence = setTimeout(() => body.destroy(new Error("the store fell silent")), SILENCE_TIMEOUT_MS);
  try {
    for await (const part of body as AsyncIterable<Buffer>) {
      silence.refresh();
      length += part.length;
      if (length > MAX_OBJECT_BYTES) throw badObject(key, `is impossibly large, at over ${MAX_OBJECT_BYTES} bytes`);
      parts.push(part);
    }
  } finally {
    clearTimeout(silence);
  }
  return Buffer.concat(parts);
};

export const s3Bucket = async (location: ArchiveLocation & { readonly kind: "s3" }): Promise<Bucket> => {
  const { bucket: Bucket, prefix, endpoint } = location;
  const region = location.region ?? (endpoint && (process.env.AWS_REGION || "us-east-1"));
  // The version is pinned, so its warning about later ones would only break the lines of a JSON log.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const sdk = await import("@aws-sdk/client-s3");
  const client = new sdk.S3Client({
    ...(endpoint && { endpoint, forcePathStyle: true }),
    ...(region && { region }),
    // The caller retries, and also what the SDK would not: a body that is cut short.
    maxAttempts: 1,
    // Content-MD5 is the check that every store makes. Ceph accepts a wrong CRC32.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    requestHandler: { connectionTimeout: CONNECT_TIMEOUT_MS, socketTimeout: SILENCE_TIMEOUT_MS },
  });
  const inTime = (): { abortSignal: AbortSignal } => ({ abortSignal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });

  return {
    list: async ({ folder, after, limit }) => {
      const found: Array<Listed> = [];
      for (let last = after; found.length < limit; last = found.at(-1)?.key) {
        const request = { Bucket, Prefix: prefix + folder, StartAfter: last && prefix + last };
        const command = new sdk.ListObjectsV2Command({ ...request, MaxKeys: Math.min(1000, limit - found.length) });
        const { Contents = [], IsTruncated } = await client.send(command, inTime());
        found.push(...Contents.map(({ Key = "", Size = 0 }) => ({ key: Key.slice(prefix.length), size: Size })));
        if (!IsTruncated) break;
        if (Contents.length === 0) throw new Error("the store cut a listing short");
      }
      return found;
    },
    get: async (key) => {
      try {
        const { Body } = await client.send(new sdk.GetObjectCommand({ Bucket, Key: prefix + key }), inTime());
        return await readBody(key, Body as Readable);
      } catch (error) {
        if (error instanceof sdk.NoSuchKey) return undefined;
        throw error;
      }
    },
    create: async (key, Body) => {
      const ContentMD5 = createHash("md5").update(Body).digest("base64");
      // In one piece, because Ceph ignores the condition on a multipart upload.
      const command = new sdk.PutObjectCommand({ Bucket, Key: prefix + key, Body, ContentMD5, IfNoneMatch: "*" });
      try {
        await client.send(command, inTime());
        return true;
      } catch (error) {
        if (statusOf(error) === PRECONDITION_FAILED) return false;
        throw error;
      }
    },
    remove: async (key) => {
      await client.send(new sdk.DeleteObjectCommand({ Bucket, Key: prefix + key }), inTime());
    },
    close: () => client.destroy(),
  };
};
