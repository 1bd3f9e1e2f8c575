/** A real S3 server: one Ceph node in memory, with its gateway, on loopback. */

import { randomUUID } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./cleanup.ts";
import { eventually } from "./eventually.ts";
import { freePort, HOST } from "./ports.ts";
import { type Command, mustRun, start } from "./process.ts";
import { debianPackages, librariesOf, withLibrariesOf } from "./software/debian.ts";

export interface Ceph {
  readonly port: number;
  /** Has no objects at first. */
  readonly bucket: string;
  /** Gives a program the keys, and keeps the AWS SDK from looking for others. */
  readonly env: NodeJS.ProcessEnv;
}

const CREDENTIALS = { accessKeyId: "BINRELAYTEST", secretAccessKey: "not-a-real-secret" };

function configuration(root: string, run: string, ports: { monitor: number; gateway: number }, fsid: string): string {
  const libraries = librariesOf(root);
  const settings = {
    fsid,
    mon_host: `v2:${HOST}:${ports.monitor}`,
    public_addr: HOST,
    cluster_addr: HOST,
    auth_cluster_required: "none",
    auth_service_required: "none",
    auth_client_required: "none",
    ms_mon_client_mode: "crc",
    ms_bind_msgr1: false,
    run_dir: run,
    crash_dir: run,
    admin_socket: "",
    log_file: `${run}/$name.log`,
    mon_cluster_log_file: `${run}/cluster.log`,
    plugin_dir: `${libraries}/ceph`,
    erasure_code_dir: `${libraries}/ceph/erasure-code`,
    osd_class_dir: `${libraries}/rados-classes`,
    mon_data: `${run}/mon`,
    mon_data_avail_crit: 0,
    osd_data: `${run}/osd`,
    rgw_data: `${run}/rgw`,
    osd_objectstore: "memstore",
    memstore_device_bytes: 2 ** 32,
    osd_pool_default_size: 1,
    osd_pool_default_pg_num: 1,
    osd_pool_default_pg_autoscale_mode: "off",
    osd_crush_chooseleaf_type: 0,
    osd_op_queue: "wpq",
    paxos_propose_interval: 0.05,
    rgw_frontends: `beast endpoint=${HOST}:${ports.gateway}`,
    rgw_thread_pool_size: 16,
    rgw_crypt_require_ssl: false,
    rgw_luarocks_location: `${run}/lua`,
  };
  return ["[global]", ...Object.entries(settings).map(([name, value]) => `${name} = ${value}`), ""].join("\n");
}

export async function startCeph(): Promise<Ceph> {
  process.env.AWS_EC2_METADATA_DISABLED = "true";
  const root = await debianPackages("trixie", ["radosgw", "ceph-mon", "ceph-osd"]);
  const run = tempDir();
  const ports = { monitor: await freePort(), gateway: await freePort() };
  const [fsid, osd, conf, map] = [randomUUID(), randomUUID(), join(run, "ceph.conf"), join(run, "monmap")];
  writeFileSync(conf, configuration(root, run, ports, fsid));
  for (const folder of ["mon", "osd", "rgw"]) mkdirSync(join(run, folder));

  const program = (name: string, ...args: string[]): Command => {
    const [loader = "", flag = "", folders, path = ""] = withLibrariesOf(root, join(root, "usr/bin", name));
    return [loader, flag, `${folders}:${librariesOf(root)}/ceph`, path, ...args, "--conf", conf];
  };
  const python = { PYTHONHOME: join(root, "usr"), PYTHONPATH: join(root, "usr/lib/python3/dist-packages") };
  await mustRun(program("monmaptool", "--create", "--fsid", fsid, "--addv", "a", `[v2:${HOST}:${ports.monitor}]`, map));
  await mustRun(program("ceph-mon", "-i", "a", "--mkfs", "--monmap", map));
  start(program("ceph-mon", "-i", "a", "-f"));
  await mustRun(program("ceph-osd", "-i", "0", "--mkfs", "--no-mon-config", "--osd-uuid", osd));
  await mustRun(program("python3.13", join(root, "usr/bin/ceph"), "osd", "new", osd), { env: python });
  start(program("ceph-osd", "-i", "0", "-f"));
  const keys = ["--access-key", CREDENTIALS.accessKeyId, "--secret", CREDENTIALS.secretAccessKey];
  await mustRun(program("radosgw-admin", "user", "create", "--uid", "test", "--display-name", "test", ...keys));
  start(program("radosgw", "-f"));

  const bucket = "binlogs";
  const { CreateBucketCommand, S3Client } = await import("@aws-sdk/client-s3");
  const endpoint = `http://${HOST}:${ports.gateway}`;
  const client = new S3Client({ endpoint, region: "us-east-1", forcePathStyle: true, credentials: CREDENTIALS });
  await eventually(() => client.send(new CreateBucketCommand({ Bucket: bucket })));
  client.destroy();
  return {
    port: ports.gateway,
    bucket,
    env: {
      AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
      AWS_EC2_METADATA_DISABLED: "true",
    },
  };
}
