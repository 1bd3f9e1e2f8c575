import { describeSeeds, SOAK_SEEDS } from "../history/suite.ts";

describeSeeds("mariadb-10.11", SOAK_SEEDS);
