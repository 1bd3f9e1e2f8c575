import { describeSeeds, SOAK_SEEDS } from "../history/suite.ts";

describeSeeds("mysql-8", SOAK_SEEDS);
