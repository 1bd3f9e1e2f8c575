import { describeSeeds, SOAK_SEEDS } from "../history/suite.ts";

describeSeeds("mariadb-11.8", SOAK_SEEDS);
