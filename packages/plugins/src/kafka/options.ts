/** What is configured for the `kafka` sink. */

import { Schema } from "effect";
import { Timeout, TopicPrefix } from "../api/index.ts";

const BROKER = /^(?:\[([\da-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/;

export interface BrokerAddress {
  readonly host: string;
  readonly port: number;
}

export const parseBroker = (text: string): BrokerAddress => {
  const [, ipv6, name, port] = BROKER.exec(text) ?? [];
  return { host: ipv6 ?? name ?? "", port: Number(port) };
};

const Broker = Schema.String.check(
  Schema.makeFilter((text: string) => parseBroker(text).port > 0 && parseBroker(text).port <= 0xffff, {
    expected: "HOST:PORT",
  }),
);

const Count = Schema.Int.check(Schema.isBetween({ minimum: 1, maximum: 10_000 }, { expected: "from 1 to 10000" }));
const Path = Schema.optionalKey(Schema.String);

/** The most that a broker allows by default. */
export const DEFAULT_TRANSACTION_TIMEOUT_MS: number = 15 * 60_000;

export const KafkaOptions = Schema.Struct({
  brokers: Schema.Array(Broker).check(Schema.isMinLength(1, { expected: "at least one HOST:PORT" })),
  topicPrefix: Schema.optionalKey(TopicPrefix),
  partitions: Schema.optionalKey(Count),
  replicationFactor: Schema.optionalKey(Count),
  compression: Schema.optionalKey(Schema.Literals(["none", "gzip", "snappy", "lz4"])),
  commitEvery: Schema.optionalKey(Timeout),
  transactionTimeout: Schema.optionalKey(Timeout),
  tls: Schema.optionalKey(Schema.Union([Schema.Boolean, Schema.Struct({ ca: Path, cert: Path, key: Path })])),
  sasl: Schema.optionalKey(
    Schema.Struct({
      mechanism: Schema.Literals(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]),
      user: Schema.String,
      password: Schema.String,
    }),
  ),
}).check(
  Schema.makeFilter(
    ({ commitEvery = 0, transactionTimeout = DEFAULT_TRANSACTION_TIMEOUT_MS }) => commitEvery < transactionTimeout,
    { expected: "a commitEvery that is less than transactionTimeout, which is 15m by default" },
  ),
);
export type KafkaOptions = typeof KafkaOptions.Type;
