/** The feed under test, and what it should make of each name, written without the plugins' own matching. */

export const ODD = "odd `db.és";

export const PLUGINS = [
  {
    filter: {
      include: ["shop", "`odd ``db.és`", "crm.kept*", "scratch"],
      exclude: ["shop.cards", "shop.tmp_*"],
    },
  },
  {
    rewrite: {
      databases: { shop: "shop with a much longer name", "`odd ``db.és`": "o", scratch: "scratch2" },
      tables: { "shop.orders": "`purchase``s`", "shop.shop": "store", "crm.kept_moved": "o.moved" },
    },
  },
];

export interface Name {
  readonly db: string;
  readonly name: string;
}

export const DATABASES = ["shop", ODD, "crm", "vault"];

/** Tables that last for the whole workload. */
export const TABLES: readonly Name[] = [
  ...["orders", "shop", "select", "1st", "cards"].map((name) => ({ db: "shop", name })),
  ...["orders", 'a\'b "c"; -- /* 表'].map((name) => ({ db: ODD, name })),
  ...["kept", "kept_moved", "leads"].map((name) => ({ db: "crm", name })),
  { db: "vault", name: "orders" },
];

/** In every excluded value. */
export const SECRET = "SECRET";

/** Some of this is in each excluded row and statement, and none of it in any that is kept. */
export const EXCLUDED_TEXT = [SECRET, "vault", "cards", "tmp_", "leads"];

export function isKept({ db, name }: Name): boolean {
  if (db === "shop") return name !== "cards" && !name.startsWith("tmp_");
  return db === "crm" ? name.startsWith("kept") : db === ODD || db === "scratch";
}

const NEW_DATABASES: Record<string, string> = { shop: "shop with a much longer name", [ODD]: "o", scratch: "scratch2" };

export function renamed({ db, name }: Name): Name {
  if (db === "crm" && name === "kept_moved") return { db: "o", name: "moved" };
  const newName = db === "shop" ? { orders: "purchase`s", shop: "store" }[name] : undefined;
  return { db: NEW_DATABASES[db] ?? db, name: newName ?? name };
}
