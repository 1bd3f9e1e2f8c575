/** What each kind of server is and can do. It is known without starting one, so it can decide which tests exist. */

import type { Kind } from "./index.ts";
import { MYSQL_5_7 } from "./mysql.ts";
import { MYSQL_8 } from "./mysql-8.ts";

export interface Traits {
  readonly flavour: "mariadb" | "mysql";
  /** Whole for MySQL; only the series for MariaDB, whose patch level depends on the machine. */
  readonly version: string;
  /** Whether it can be a semi-sync source and replica. */
  readonly semisync: boolean;
  /** Without OpenSSL a server has no TLS 1.2, and no RSA exchange for passwords. */
  readonly openssl: boolean;
}

const TRAITS: Record<Kind, Traits> = {
  mariadb: { flavour: "mariadb", version: "10", semisync: true, openssl: true },
  "mariadb-10.11": { flavour: "mariadb", version: "10.11", semisync: true, openssl: true },
  "mariadb-11.8": { flavour: "mariadb", version: "11.8", semisync: true, openssl: true },
  "mysql-5.7": { flavour: "mysql", ...MYSQL_5_7 },
  "mysql-8": { flavour: "mysql", version: MYSQL_8.version, semisync: MYSQL_8.semisync, openssl: true },
};

export const traits = (kind: Kind): Traits => TRAITS[kind];

export const isMariadb = (kind: Kind): boolean => TRAITS[kind].flavour === "mariadb";

/** Whether `kind` is MySQL of this version or a later one. */
export function mysqlAtLeast(kind: Kind, version: string): boolean {
  return !isMariadb(kind) && TRAITS[kind].version.localeCompare(version, "en", { numeric: true }) >= 0;
}
