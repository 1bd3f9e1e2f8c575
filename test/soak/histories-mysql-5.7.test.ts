import { describeSeeds, SOAK_SEEDS } from "../history/suite.ts";

describeSeeds("mysql-5.7", SOAK_SEEDS);
