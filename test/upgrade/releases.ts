/** What the stored data directories were written with. Neither may change, or those already stored stop matching. */

import { fileURLToPath } from "node:url";
import { withFeeds } from "../feeds/support.ts";

export const STORED = fileURLToPath(new URL("stored", import.meta.url));

export const KINDS_STORED = ["mariadb-10.11", "mysql-5.7"] as const;

export const CONFIG = withFeeds({
  part: {
    plugins: [
      { filter: { include: ["shop"], exclude: ["shop.cards"] } },
      {
        mask: {
          key: "a key for the stored directories",
          columns: [{ table: "shop.people", column: 2, with: "hash", charset: "utf8mb4" }],
        },
      },
      { rewrite: { databases: { shop: "copy" } } },
    ],
  },
});

/** Prepared when the directory was stored, and emptied in the feed. */
export const OPEN_XA = "'open'";

export const rowsOf = (server, database: string) =>
  server.sql("SELECT id, name, MD5(note) AS note FROM ??.people ORDER BY id", [database]);
