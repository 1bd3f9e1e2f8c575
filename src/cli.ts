#!/usr/bin/env node
/** The `binrelay` command. */

import { main } from "@binrelay/relay/cli";

main();
