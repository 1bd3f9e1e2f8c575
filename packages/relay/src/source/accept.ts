/** `binrelay source accept`: makes a refused server the next timeline, because the operator says so. */

import { createHash } from "node:crypto";
import { Effect, type Scope } from "effect";
import { HISTORY_BREAKS, type Mark } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import { whatFollows } from "./compare.ts";
import { explain, type FollowError, isModeConflict, isUnproved, SourceError } from "./errors.ts";
import { firstFile } from "./first-file.ts";
import { readGaleraNode } from "./galera.ts";
import { withDeletedDomains } from "./inheritance.ts";
import { inspectSource } from "./inspect.ts";
import { canProveByGtid, type DumpPlan, type DumpPlanOptions, planDump, planFirstFile, timelineOf } from "./plan.ts";
import { positionIn, readGtids } from "./probe.ts";
import { findContinuation, gtidsHeldAt, proveSuccession } from "./succession.ts";

/** What accepting a server would do. */
export interface Proposal {
  /** Differs for any other server, binlog, outcome or end of the mirror. */
  readonly id: string;
  readonly address: string;
  readonly version: string;
  readonly serverId: number;
  /** Why it is refused. */
  readonly refusal: string;
  readonly timeline: number;
  /** The source's file that the timeline begins with. */
  readonly file: string;
  readonly storedGtids: string;
  readonly sourceGtids: string;
  /** Whether replicas carry on. If not, they are stopped with an error at the end of what is stored. */
  readonly continues: boolean;
  readonly warning: string | null;
}

export interface Acceptance {
  /** As `planDump`, but gives the accepted plan for a server that is refused and has not changed since. */
  plan(options: DumpPlanOptions): Effect.Effect<DumpPlan, FollowError>;
  /** Looks at the server last refused again. With `id`, fails unless that is still the proposal. */
  accept(order: { readonly id?: string | undefined; readonly dryRun: boolean }): Effect.Effect<Proposal, SourceError>;
}

const notAccepted = (message: string): SourceError => new SourceError({ reason: "notAccepted", message });

/** Undefined if the candidate's GTIDs do not continue the mirror's, even with every doubt set aside. */
const planContinuing = Effect.fnUntraced(
  function* (options: DumpPlanOptions, stored: Mark): Effect.fn.Return<DumpPlan | undefined, FollowError> {
    const end = yield* withDeletedDomains(options, options.mirror, stored);
    if (!canProveByGtid(options, end)) return undefined;
    const galera = yield* readGaleraNode(options.candidate);
    const next = yield* findContinuation(options, end);
    return timelineOf(yield* proveSuccession({ ...options, end, galera, accepted: true }, next));
  },
  Effect.catchIf(isUnproved, () => Effect.undefined),
);

/** Whether the dump would stop at the mirror's end for a reason that GTIDs do not show. */
const stopsAtEnd = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
  end: Mark,
): Effect.fn.Return<boolean, FollowError> {
  const head = yield* options.mirror.head(end.file);
  const following = yield* whatFollows(options, positionIn({ ...head, name: end.file.name }, end.offset));
  return (
    typeof following === "object" && (isModeConflict(following.reason) || following.reason.includes(HISTORY_BREAKS))
  );
});

const propose = Effect.fnUntraced(function* (
  options: DumpPlanOptions,
  refusal: SourceError,
): Effect.fn.Return<{ readonly plan: DumpPlan; readonly proposal: Proposal }, FollowError> {
  const { endpoint, flavour, profile } = options.candidate;
  const end = options.mirror.end();
  if (end === undefined) return yield* refusal;
  const plan: DumpPlan = ((yield* stopsAtEnd(options, end)) ? undefined : yield* planContinuing(options, end)) ?? {
    ...(yield* planFirstFile(options, firstFile(options, "oldest"))),
    kind: "timeline",
    afterBreak: true,
  };
  // The source's own GTIDs are left out, since it may go on writing while the operator reads.
  const server = [formatAddress(endpoint.address), profile.serverId, profile.variables.server_uuid];
  const facts = [server, end.file.number, end.offset, plan.file, plan.fileId, plan.afterBreak, plan.warning];
  const proposal = {
    id: createHash("sha256").update(JSON.stringify(facts)).digest("hex").slice(0, 12),
    address: formatAddress(endpoint.address),
    version: profile.version,
    serverId: profile.serverId,
    refusal: refusal.message.replace(/^refusing source \S+ |; the stored log is kept.*$/g, ""),
    timeline: end.file.timeline.number + 1,
    file: plan.file,
    storedGtids: gtidsHeldAt(end).position(),
    sourceGtids: (yield* readGtids(options, flavour.stateVariable)).position(),
    continues: plan.afterBreak !== true,
    warning: plan.warning ?? null,
  };
  return { plan, proposal };
});

export const makeAcceptance = (): Acceptance => {
  let lastRefused: DumpPlanOptions | undefined;
  let accepted: Proposal | undefined;

  const overrule = Effect.fnUntraced(function* (
    options: DumpPlanOptions,
    refusal: SourceError,
  ): Effect.fn.Return<DumpPlan, FollowError> {
    lastRefused = options;
    if (accepted?.address !== formatAddress(options.candidate.endpoint.address)) return yield* refusal;
    const { plan, proposal } = yield* propose(options, refusal);
    if (proposal.id !== accepted.id) {
      accepted = undefined;
      yield* Effect.logWarning(`source ${proposal.address} has changed since it was accepted, and stays refused`);
      return yield* refusal;
    }
    const outcome = proposal.continues ? "replicas carry on" : "replicas are stopped where the history breaks";
    const note = `following ${proposal.address} on the operator's word, although ${proposal.refusal}; ${outcome}`;
    return { ...plan, warning: [note, plan.warning ?? []].flat().join("; ") };
  });

  const lookAgain = Effect.fnUntraced(function* (
    last: DumpPlanOptions,
  ): Effect.fn.Return<Proposal, FollowError, Scope.Scope> {
    const options = { ...last, candidate: yield* inspectSource(last.candidate.endpoint, last.timeoutMs) };
    const refusal = yield* planDump(options).pipe(Effect.as(undefined), Effect.catchIf(isUnproved, Effect.succeed));
    if (refusal === undefined)
      return yield* notAccepted("the source is no longer refused, so there is nothing to accept");
    return (yield* propose(options, refusal)).proposal;
  }, Effect.scoped);

  return {
    plan: (options) =>
      planDump(options).pipe(
        Effect.tap(() =>
          Effect.sync(() => {
            lastRefused = accepted = undefined;
          }),
        ),
        Effect.catchIf(isUnproved, (refusal) => overrule(options, refusal)),
      ),
    accept: Effect.fnUntraced(function* ({ id, dryRun }): Effect.fn.Return<Proposal, SourceError> {
      const last = lastRefused;
      if (last === undefined)
        return yield* notAccepted("no source is refused for its history, so there is nothing to accept");
      const proposal = yield* Effect.mapError(lookAgain(last), (error) => explain(last.candidate.endpoint, error));
      if (id !== undefined && id !== proposal.id) {
        return yield* notAccepted(
          `the source or the mirror has changed since ${id} was proposed; nothing was accepted`,
        );
      }
      if (!dryRun) accepted = proposal;
      return proposal;
    }),
  };
};
