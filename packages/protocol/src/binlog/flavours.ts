/** The two flavours, by name. */

import type { Flavour, FlavourName, Gtid, GtidState } from "./flavour.ts";
import { mariadb } from "./mariadb/index.ts";
import { mysql } from "./mysql/index.ts";

const flavours: Record<FlavourName, Flavour> = { mariadb, mysql };

export const flavourOf = (name: FlavourName): Flavour => flavours[name];

/** The state that names exactly these GTIDs. */
export const stateOf = (flavour: Flavour, gtids: ReadonlyArray<Gtid>): GtidState =>
  flavour.parseGtids(gtids.map(flavour.formatGtid).join());
