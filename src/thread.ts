/** The script of the relay's worker threads. It is no export of the package. */

import { threadMain } from "@binrelay/relay/thread";

threadMain();
