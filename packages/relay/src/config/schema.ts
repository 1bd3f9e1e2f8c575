/** The shape of a configuration. The descriptions become those of the JSON Schema for editors. */

import { Schema } from "effect";
import { Age, Size, Timeout } from "./units.ts";
import { ListenAddress, SourceUrl, Start, TLS_MODES } from "./values.ts";

const described = <S extends Schema.Top>(schema: S, description: string): S["Rebuild"] =>
  Schema.annotateEncoded<S>({ description })(schema);

const key = <S extends Schema.Top>(schema: S, description: string): Schema.optionalKey<S["Rebuild"]> =>
  Schema.optionalKey(described(schema, description));

const between = (minimum: number, maximum: number): Schema.Codec<number> =>
  Schema.Int.check(Schema.isBetween({ minimum, maximum }, { expected: `a number from ${minimum} to ${maximum}` }));

const Text = Schema.String.check(Schema.isMinLength(1, { expected: "text that is not empty" }));

/** Each entry's options are checked later, by the Schema of the plugin that it names. */
const PluginEntry = Schema.Union([Text, Schema.Record(Schema.String, Schema.Unknown)]);
const Plugins = Schema.Array(PluginEntry);

const Retention = Schema.Struct({
  maxAge: key(Age, "Delete files older than this, such as 7d."),
  maxSize: key(Size, "Delete the oldest files while the log is larger than this, such as 100GB."),
});

const ColumnNames = Schema.Array(
  Schema.String.check(Schema.isPattern(/^.+\..+\..+$/, { expected: "DB.TABLE.COLUMN" })),
);

const certificate = {
  cert: key(Text, "Path of the relay's certificate, in PEM."),
  key: key(Text, "Path of that certificate's private key, in PEM."),
};

export const Source = Schema.Struct({
  urls: described(
    Schema.Array(SourceUrl),
    "mysql://USER:PASSWORD@HOST:PORT. Several are the candidates after a failover.",
  ).check(Schema.isMinLength(1, { expected: "at least one URL" })),
  password: key(Schema.String, "The password for URLs that have none."),
  from: key(Start, "Where an empty relay starts: oldest (the default), current, a file name or a GTID position."),
  allowReadOnly: key(
    Schema.Boolean,
    "Follow a read-only server, such as a replica, when no listed server is writable.",
  ),
  plugins: Schema.optionalKey(Plugins),
  pluginTimeout: key(
    Timeout,
    "How long one hook of a source plugin may take before the relay reconnects. Default: 30s.",
  ),
  heartbeat: key(Timeout, "How often an idle source sends a heartbeat. Default: 1s."),
  timeout: key(Timeout, "How long the source may stay silent before the relay reconnects. Default: 10s."),
  compress: key(Schema.Boolean, "Compress the connection, with zstd if the source offers it and otherwise zlib."),
  publicKey: key(Text, "Path of the source's RSA public key, for SHA-2 logins without TLS."),
  tls: key(
    Schema.Struct({
      mode: key(Schema.Literals(TLS_MODES), "Default: preferred, or verify-ca when ca is given."),
      ca: key(Text, "Path of the authority that signed the source's certificate, in PEM."),
      ...certificate,
    }),
    "TLS towards the source.",
  ),
});

export const Feed = Schema.Struct({
  plugins: Plugins,
  from: key(Start, "Where a new feed starts: oldest (the default), current, a file name or a GTID position."),
  timeout: key(Timeout, "How long one plugin may take over one batch. Default: 30s."),
  retention: key(Retention, "Replaces the relay's retention for this feed."),
});

export const Stream = Schema.Struct({
  to: PluginEntry,
  feed: key(Text, "The feed that the stream reads. Default: the mirror."),
  from: key(Start, "Where a new stream starts: oldest (the default), current, a file name or a GTID position."),
  snapshot: key(
    Schema.Literals(["initial", "never"]),
    "With initial, a new stream first sends the source's existing rows. Default: never.",
  ),
  decimals: key(
    Schema.Literals(["precise", "string", "double"]),
    "As Debezium's decimal.handling.mode. Default: precise.",
  ),
  unsignedBigint: key(
    Schema.Literals(["long", "precise"]),
    "As Debezium's bigint.unsigned.handling.mode. Default: long.",
  ),
  booleans: key(ColumnNames, "The TINYINT columns to send as true or false: DB.TABLE.COLUMN, with * for any text."),
  omit: key(ColumnNames, "The columns to leave out of before and after: DB.TABLE.COLUMN, with * for any text."),
  tombstones: key(Schema.Boolean, "Follow each delete with a record that has no value. Default: true."),
  truncates: key(Schema.Boolean, "Send an event for TRUNCATE TABLE. Default: true."),
  timeout: key(Timeout, "How long one call to the sink may take. Default: 2m."),
});

export const Archive = Schema.Struct({
  url: described(Text, "s3://BUCKET/PREFIX, or file:///PATH for a folder."),
  endpoint: key(Text, "The address of a store that speaks S3's protocol, such as http://127.0.0.1:7480."),
  region: key(Text, "Default: the AWS SDK's, or us-east-1 with an endpoint."),
  every: key(Timeout, "The most by which the archive trails the mirror. Default: 10s."),
  encrypt: key(
    Schema.Struct({
      recipients: key(Schema.Array(Text), "The age public keys to encrypt to. Default: those of identityFile."),
      identityFile: key(Text, "Path of the age secret keys. Without it the relay cannot read what it archives."),
    }),
    "Encryption in the age format.",
  ),
  retention: key(Retention, "When to delete the archive's oldest files. maxSize counts stored bytes. Default: never."),
});

const User = Schema.Struct({
  name: Text,
  password: key(Schema.String, "The password. Give this or passwordHash."),
  passwordHash: key(Text, "* and 40 hex digits, as PASSWORD() gives, or sha2: and 64 hex digits."),
  hosts: key(Schema.Array(Text), "Addresses and networks that may use the account. Default: any."),
  requireTls: key(Schema.Boolean, "Refuse logins without TLS."),
  requireClientCertificate: key(Schema.Boolean, "Refuse logins without a certificate signed by tls.ca."),
  feed: key(Text, "The feed that the account reads. Default: the mirror."),
  admin: key(Schema.Boolean, "May purge logs, stop and start the source, and see and kill any connection."),
  forward: key(
    Schema.Struct({
      user: key(Text, "The login on whichever server is the source. Give this or url."),
      password: key(Schema.String, "Its password, or that for a URL that has none."),
      url: key(SourceUrl, "One server, such as a replica of the account's feed: mysql://USER:PASSWORD@HOST:PORT."),
    }),
    "Run the account's queries on a database server. Dumps are still served by the relay.",
  ),
});

const Limits = Schema.Struct({
  maxConnections: key(between(1, 1_000_000), "Connections at once. Default: 2000."),
  loginTimeout: key(Timeout, "Time to log in. Default: 10s."),
  maxFailedLogins: key(between(1, 1_000_000), "Failed logins from one address in a minute. Default: 20."),
  maxQuerySize: key(Size, "The largest query or GTID set from a client. Default: 1MiB."),
  idleTimeout: key(Timeout, "How long a client may neither send a command nor read. Default: 1h."),
  maxThreads: key(between(1, 1024), "Worker threads, beyond which feeds and streams share them. Default: 8."),
  threadMemory: key(Size, "The largest JavaScript heap of a worker thread. Default: 1GiB."),
  maxForwardedSessions: key(between(1, 1_000_000), "Sessions on database servers at once. Default: 100."),
  positionTimeout: key(Timeout, "How long a forwarded read of a position waits for the log. Default: 30s."),
  maxEventSize: key(Size, "The largest event from the source. Default: 1GiB."),
});

const Http = Schema.Struct({
  listen: ListenAddress,
  token: key(Text, "What clients must present. Required unless the address is loopback."),
});

export const LOG_FORMATS = ["text", "json"] as const;
export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;

const Uuid = Schema.String.check(
  Schema.isPattern(/^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$/, { expected: "a UUID" }),
);

export const Config = Schema.Struct({
  $schema: key(Schema.String, "For editors; the relay ignores it."),
  source: key(Source, "What to pull from. Without it, the relay serves its archive."),
  archive: key(Archive, "Where the mirror is also kept, compressed: on S3 or in a folder."),
  dataDir: key(Text, "Where the mirror and the feeds are stored. Default: ./data."),
  durability: key(
    Schema.Literals(["fsync", "write"]),
    "With fsync (the default), acknowledgements and readers wait for the disk. With write they do not.",
  ),
  retention: key(Retention, "When to delete old files, for each log. Default: never."),
  serverId: key(between(1, 0xffff_ffff), "Default: generated once and kept."),
  serverUuid: key(Uuid, "Default: generated once and kept."),
  listen: key(
    Schema.Union([ListenAddress, Schema.Array(ListenAddress).check(Schema.isMinLength(1, { expected: "an address" }))]),
    "Where replicas connect: HOST:PORT or a socket's path. Default: 127.0.0.1:3307.",
  ),
  tls: key(
    Schema.Union([
      Schema.Boolean,
      Schema.Struct({ ...certificate, ca: key(Text, "Path of the authority that signs clients' certificates.") }),
    ]),
    "TLS towards replicas. Default: offered with a self-signed certificate. false turns it off.",
  ),
  feeds: Schema.optionalKey(Schema.Record(Schema.String, Feed)),
  streams: Schema.optionalKey(Schema.Record(Schema.String, Stream)),
  users: key(Schema.Array(User), "Accounts for replicas. Default: the source's user and password."),
  forward: key(Schema.Boolean, "Without users: forward the default account's queries under the source's login."),
  limits: key(Limits, "What a peer may ask of the relay."),
  http: key(Schema.Union([ListenAddress, Http]), "Where to serve the dashboard, health checks and metrics."),
  log: key(
    Schema.Struct({
      format: key(Schema.Literals(LOG_FORMATS), "Default: text."),
      level: key(Schema.Literals(LOG_LEVELS), "Default: info."),
    }),
    "What the relay writes to standard error.",
  ),
});

export type Config = typeof Config.Type;

/** What a configuration file holds, as an object. A plugin may also be given as `{ plugin, options }`. */
export type RelayConfig = typeof Config.Encoded;
