/** The settings of the side that replicas see: listeners, TLS, accounts and limits. */

import { parsePasswordHash } from "@binrelay/protocol/wire";
import { Effect, Predicate, Redacted } from "effect";
import { isNetwork } from "../net/index.ts";
import { absolute, isLocal } from "./addresses.ts";
import { readTlsMaterial } from "./certificates.ts";
import { FEED_NEEDS_REPLICA, forwardOf } from "./forward.ts";
import { type ConfigError, mistake, type Origin } from "./origin.ts";
import type { Config } from "./schema.ts";
import type { Account, Limits, ServerSettings, SourceEndpoint, TlsMaterial } from "./settings.ts";
import { suggest } from "./suggest.ts";

type User = NonNullable<Config["users"]>[number];

/** The feed that the source's own account reads, when no users are configured. */
export const DEFAULT_FEED = "default";

/** The key that is wrong and why, if any is. */
const userProblem = (user: User, config: Config, tls: TlsMaterial | undefined): [keyof User, string] | undefined => {
  const feeds = Object.keys(config.feeds ?? {});
  if (config.users?.find(({ name }) => name === user.name) !== user) return ["name", "another user has this name"];
  if ((user.password === undefined) === (user.passwordHash === undefined)) {
    return ["password", "expected either password or passwordHash"];
  }
  if (user.passwordHash !== undefined && !parsePasswordHash(user.passwordHash)) {
    return ["passwordHash", "expected * and 40 hex digits, as PASSWORD() gives, or sha2: and 64 hex digits"];
  }
  if (user.feed !== undefined && !feeds.includes(user.feed)) {
    return ["feed", `there is no feed "${user.feed}"${feeds.length > 0 ? `; ${suggest(user.feed, feeds)}` : ""}`];
  }
  if (!(user.hosts ?? []).every(isNetwork)) {
    return ["hosts", "expected IP addresses, networks such as 10.0.0.0/8, or localhost"];
  }
  if (user.requireTls && !tls) return ["requireTls", "nobody could log in, because tls is false"];
  if (user.requireClientCertificate && !tls?.ca) return ["requireClientCertificate", "this needs tls.ca"];
  return undefined;
};

const accountOf = (user: User): Account => ({
  name: user.name,
  password: user.password === undefined ? undefined : Redacted.make(user.password),
  passwordHash: user.passwordHash === undefined ? undefined : Redacted.make(user.passwordHash),
  hosts: user.hosts ?? [],
  requireTls: user.requireTls ?? false,
  requireClientCertificate: user.requireClientCertificate ?? false,
  feed: user.feed,
  admin: user.admin ?? false,
});

const limitsOf = ({ limits = {} }: Config): Limits => ({
  maxConnections: limits.maxConnections ?? 2000,
  loginTimeoutMs: limits.loginTimeout ?? 10_000,
  maxFailedLogins: limits.maxFailedLogins ?? 20,
  maxQueryBytes: limits.maxQuerySize ?? 2 ** 20,
  idleTimeoutMs: limits.idleTimeout ?? 3_600_000,
  maxEventBytes: limits.maxEventSize ?? 2 ** 30,
  maxForwardedSessions: limits.maxForwardedSessions ?? 100,
  positionTimeoutMs: limits.positionTimeout ?? 30_000,
});

export const serverSettings = Effect.fnUntraced(function* (
  config: Config,
  sources: ReadonlyArray<SourceEndpoint>,
  origin: Origin,
): Effect.fn.Return<ServerSettings, ConfigError> {
  const listen = [config.listen ?? { host: "127.0.0.1", port: 3307 }].flat();
  const files = Predicate.isObject(config.tls) ? config.tls : {};
  const tls = config.tls === false ? undefined : yield* readTlsMaterial(files, ["tls"], origin);

  for (const [index, user] of (config.users ?? []).entries()) {
    const problem = userProblem(user, config, tls);
    if (problem) return yield* mistake(origin, ["users", index, problem[0]], problem[1]);
  }
  const [source] = sources;
  const password = source && Redacted.value(source.password);
  if (!config.users && password === "" && !listen.every(isLocal)) {
    const problem = "anyone could read the log: the source's account has no password, and no users are configured";
    return yield* mistake(origin, ["listen"], problem);
  }
  const feed = config.feeds?.[DEFAULT_FEED] ? { feed: DEFAULT_FEED } : {};
  if (config.forward && config.users) {
    return yield* mistake(origin, ["forward"], "this is for the default account; give each user its own forward");
  }
  if (config.forward && feed.feed) return yield* mistake(origin, ["forward"], FEED_NEEDS_REPLICA);
  const accounts: Account[] = [];
  // An empty list stays empty: removing the last user must not let the source's account in.
  for (const [index, user] of (
    config.users ?? (source ? [{ name: source.user, password: password ?? "", ...feed }] : [])
  ).entries()) {
    const forward = yield* forwardOf(user, sources, ["users", index, "forward"], origin);
    accounts.push({ ...accountOf(user), forward: config.forward ? { to: "source" } : forward });
  }
  return {
    listen: listen.map((address) => absolute(address, origin.directory)),
    tls,
    accounts,
    limits: limitsOf(config),
  };
});
