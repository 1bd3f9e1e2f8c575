/** The two flavours, by name. */

import type { Flavour, FlavourName } from "./flavour.ts";
import { mariadb } from "./mariadb/index.ts";
import { mysql } from "./mysql/index.ts";

const flavours: Record<FlavourName, Flavour> = { mariadb, mysql };

export const flavourOf = (name: FlavourName): Flavour => flavours[name];
