/** Schemas for values that people write as text: durations, sizes, addresses and source URLs. */

import { isIPv6 } from "node:net";
import { Effect, Schema, SchemaGetter, SchemaIssue } from "effect";
import type { Address, TlsMode } from "./settings.ts";

/** Text that `parse` turns into a value, or into undefined if it is not what is `expected`. */
const parsed = <A, Text>(
  from: Schema.Codec<Text>,
  expected: string,
  parse: (text: string) => A | undefined,
): Schema.Codec<A, Text> =>
  from.pipe(
    Schema.decodeTo(
      Schema.declare((_: unknown): _ is A => true),
      {
        decode: SchemaGetter.transformEffect((text: Text) => {
          const value = parse(String(text).trim());
          return value === undefined ? Effect.fail(new SchemaIssue.InvalidValue({ expected })) : Effect.succeed(value);
        }),
        encode: SchemaGetter.forbidden(() => "a configuration is only ever read"),
      },
    ),
  );

const text = <A>(expected: string, parse: (text: string) => A | undefined): Schema.Codec<A, string> =>
  parsed(Schema.String.annotate({ expected }), expected, parse);

const quantity = (text: string, unitOf: (unit: string) => number | undefined, max: number): number | undefined => {
  const [, digits, unit] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  const value = Math.round(Number(digits) * (unitOf(unit ?? "") ?? Number.NaN));
  return value >= 1 && value <= max ? value : undefined;
};

const DAY_MS = 86_400_000;
const TIME_UNITS: ReadonlyArray<readonly [RegExp, number]> = [
  [/^(ms|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|weeks?)$/, 7 * DAY_MS],
];
const timeUnit = (unit: string): number | undefined => TIME_UNITS.find(([names]) => names.test(unit))?.[1];

/** In milliseconds. */
export const Age = text("a duration above zero with its unit, such as 12h or 7 days", (age) =>
  quantity(age, timeUnit, Number.MAX_SAFE_INTEGER),
);

/** In milliseconds. Node's timers overflow just short of 25 days. */
export const Timeout = text("a duration from 1ms to 24 days with its unit, such as 500ms or 10s", (timeout) =>
  quantity(timeout, timeUnit, 24 * DAY_MS),
);

/** `GB` is decimal; `GiB` is binary, and so is `G`, as in my.cnf. */
const sizeUnit = (unit: string): number | undefined => {
  if (/^(b|bytes?)?$/.test(unit)) return 1;
  const [, prefix, suffix] = /^([kmgtp])(b|ib|i)?$/.exec(unit) ?? [];
  return prefix ? (suffix === "b" ? 1000 : 1024) ** ("kmgtp".indexOf(prefix) + 1) : undefined;
};

/** In bytes. */
export const Size = parsed(
  Schema.Union([Schema.String, Schema.Int]),
  "a size above zero, such as 500MB or 1 GiB",
  (size) => quantity(size, sizeUnit, Number.MAX_SAFE_INTEGER),
);

const hostAndPort = (text: string, defaultPort?: number): { host: string; port: number } | undefined => {
  const [, ipv6, name, digits] = /^(?:\[([^\]]+)\]|([\p{L}\w.-]+))(?::(\d{1,5}))?$/u.exec(text) ?? [];
  const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name;
  const port = digits === undefined ? defaultPort : Number(digits);
  return host !== undefined && port !== undefined && port <= 0xffff ? { host, port } : undefined;
};

export const ListenAddress = parsed(
  Schema.Union([Schema.String, Schema.Int]),
  "HOST:PORT such as 127.0.0.1:3307 or [::1]:3307, a port, or a socket's path with a / in it",
  (address): Address | undefined => {
    if (address.includes("/")) return address.includes("://") ? undefined : { path: address };
    return hostAndPort(/^\d+$/.test(address) ? `127.0.0.1:${address}` : address);
  },
);

export const TLS_MODES = ["disabled", "preferred", "required", "verify-ca", "verify-identity"] as const;

export interface SourceUrl {
  readonly address: Address;
  readonly user: string;
  readonly password: string | undefined;
  readonly tls: TlsMode | undefined;
}

/** A % that begins no valid escape stands for itself. */
const percentDecode = (text: string): string =>
  text.replace(/(%[0-9a-f]{2})+/gi, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes;
    }
  });

/** Not `new URL`, which ends a password at its first `/`, `?` or `#`. Here it runs to the last `@`. */
const parseSourceUrl = (url: string): SourceUrl | undefined => {
  const [, user, password, host, query] =
    /^(?:mysql|mariadb):\/\/([^:]+)(?::(.*))?@([^@/?]+)\/?(?:\?([^@]*))?$/is.exec(url) ?? [];
  const address = hostAndPort(host ?? "", 3306);
  const { socket, tls, ...unknown } = Object.fromEntries(new URLSearchParams(query));
  const mode = TLS_MODES.find((known) => known === tls);
  if (!user || !address?.port || mode !== tls || Object.keys(unknown).length > 0) return undefined;
  return {
    address: socket ? { path: socket } : address,
    user: percentDecode(user),
    password: password === undefined ? undefined : percentDecode(password),
    tls: mode,
  };
};

export const SourceUrl = text(
  "mysql://USER:PASSWORD@HOST:PORT, with no database, and optionally ?socket=PATH or ?tls=MODE",
  parseSourceUrl,
);
