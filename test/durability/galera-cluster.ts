/** A Galera cluster of MariaDB servers, with every port on loopback. */

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { debianPackages, eventually, freePort, HOST, startServer, tempDir } from "../harness/index.ts";
import { globalStatus } from "../replication/support.ts";

/** A state transfer as Galera's own rsync script makes it, but by copying files, so that it needs no daemon. */
const STATE_TRANSFER = `#!/bin/sh
while [ $# -gt 0 ]; do
  case $1 in --role) role=$2 ;; --address) address=$2 ;; --datadir) data=$2 ;; --mysqld-args) break ;; esac
  shift
done
await() { for try in $(seq 600); do [ -s "$1" ] && return; sleep 0.05; done; exit 1; }
if [ "$role" = donor ]; then
  echo "flush tables"
  await "$data/tables_flushed"
  state=$(cat "$data/tables_flushed") && rm "$data/tables_flushed"
  cp -r "$data"/ib* "$data"/aria_log* "$data/mysql" "$(cat "$SHARED/joiner")" || exit 1
  echo continue
  echo "$state" > "$SHARED/state"
  echo "done $state"
else
  echo "$data" > "$SHARED/joiner"
  echo "ready $address"
  await "$SHARED/state"
  cat "$SHARED/state" && rm "$SHARED/state"
fi
`;

/** `argsOf` gives the nth node's own settings. */
export async function startCluster(kind, argsOf, size = 3) {
  const provider = join(await debianPackages("bookworm", ["galera-4"]), "usr/lib/galera/libgalera_smm.so");
  const scripts = tempDir();
  writeFileSync(join(scripts, "wsrep_sst_copy"), STATE_TRANSFER, { mode: 0o755 });
  const env = { PATH: `${scripts}:${process.env.PATH}`, SHARED: scripts };
  const nodes = [];
  const members = [];
  for (let index = 0; index < size; index++) {
    const [group, transfer] = [`${HOST}:${await freePort()}`, `${HOST}:${await freePort()}`];
    const options = `gmcast.listen_addr=tcp://${group};ist.recv_addr=${transfer};ist.recv_bind=${transfer};gcache.size=8M`;
    const node = await startServer(
      kind,
      [
        "--wsrep-on",
        `--wsrep-provider=${provider}`,
        `--wsrep-provider-options=${options}`,
        `--wsrep-cluster-address=gcomm://${members.join(",")}`,
        `--wsrep-node-address=${group}`,
        `--wsrep-node-name=node${index}`,
        `--wsrep-sst-receive-address=${transfer}`,
        "--wsrep-sst-method=copy",
        "--innodb-autoinc-lock-mode=2",
        ...argsOf(index),
      ],
      { env },
    );
    await eventually(
      async () => expect(await globalStatus(node, "wsrep_local_state_comment"), node.log()).toBe("Synced"),
      20_000,
    );
    nodes.push(node);
    members.push(group);
  }
  return nodes;
}
