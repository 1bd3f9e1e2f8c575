/** Throwaway certificate authorities, made with the openssl command. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { mustRun, tempDir } from "../harness/index.ts";

/** Paths of PEM files. */
export interface Issued {
  readonly cert: string;
  readonly key: string;
}

export interface Authority {
  readonly ca: string;
  /** `altName` is as OpenSSL writes it, such as `IP:127.0.0.1`. */
  issue(name: string, altName?: string): Promise<Issued>;
}

export async function makeAuthority(title: string): Promise<Authority> {
  const folder = tempDir();
  async function request(name: string, ...args: string[]): Promise<Issued> {
    const [cert, key] = [join(folder, `${name}.pem`), join(folder, `${name}.key`)];
    const newKey = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key];
    await mustRun(["openssl", "req", "-x509", "-days", "2", "-subj", `/CN=${name}`, "-out", cert, ...newKey, ...args]);
    return { cert, key };
  }
  const root = await request(title);
  const signed = ["-CA", root.cert, "-CAkey", root.key, "-addext", "basicConstraints=CA:FALSE"];
  return {
    ca: root.cert,
    issue: (name, altName = `DNS:${name}`) => request(name, ...signed, "-addext", `subjectAltName=${altName}`),
  };
}

export function pem({ cert, key }: Issued): Issued {
  return { cert: readFileSync(cert, "utf8"), key: readFileSync(key, "utf8") };
}
