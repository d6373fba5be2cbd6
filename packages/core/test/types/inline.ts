// Never run: test/compiles.test.ts has the compiler check it.
// A call that is written inline takes hints from its surroundings, and Effect's options are typed with `any`.
import { Backoff, Classifier, type Event, Jitter, Monitor, Policy, Retry, Termination } from "@reprise/core"
import { Context, type Duration, Effect, ExecutionPlan, Layer, Schedule } from "effect"
import { Activity, type WorkflowEngine } from "effect/workflow"
import { expectTypeOf } from "vitest"

type Failure = { readonly _tag: "Busy" } | { readonly _tag: "Gone" }
class Db extends Context.Service<Db, { readonly up: boolean }>()("Db") {}
type Plain = Effect.Effect<number, Failure>

declare const effect: Plain
declare const needy: Schedule.Schedule<number, unknown, "late", Db>
declare const policy: Policy.Policy<Failure, number>
declare const onAny: (event: Event.Event) => void
declare const onEnded: (event: Event.Ended) => void
declare const onTyped: (event: Event.Event<Failure, number>) => void
declare const levelOf: (event: Event.Event) => Monitor.Level
declare const actionOf: (event: Event.Event) => Monitor.Action
const provide = Layer.empty
const wait = Backoff.constant()

/** The names of the members of `T` that are not exactly `Expected`. A union of the members would hide a `never`. */
type Differing<T, Expected> = {
  [K in keyof T]: (<U>() => U extends T[K] ? 1 : 2) extends <U>() => U extends Expected ? 1 : 2 ? never : K
}[keyof T]

const retried = {
  make: Effect.retry(effect, { schedule: Policy.toSchedule(Policy.make()) }),
  transient: Effect.retry(effect, { schedule: Policy.toSchedule(Policy.transient()) }),
  options: Effect.retry(effect, { schedule: Policy.toSchedule({ attempts: 2 }) }),
  schedule: Effect.retry(effect, { schedule: Policy.toSchedule(Schedule.recurs(2)) }),
  extend: Effect.retry(effect, { schedule: Policy.toSchedule(Policy.extend(Policy.make(), { attempts: 2 })) }),
  named: Effect.retry(effect, { schedule: Policy.toSchedule(Policy.named(Policy.make(), "a")) }),
  timed: Effect.retry(effect, { schedule: Policy.toSchedule(Policy.deadline(Policy.make(), 5)) }),
  piped: Effect.retry(effect, { schedule: Policy.make().pipe(Policy.attemptTimeout(5), Policy.toSchedule) }),
  select: Effect.retry(effect, { schedule: Backoff.select([[Classifier.throttled, wait]], wait) }),
  noCases: Effect.retry(effect, { schedule: Backoff.select([], Schedule.recurs(2)) }),
  capped: Effect.retry(effect, { schedule: Backoff.capped(Policy.toSchedule({}), 5) }),
  hinted: Effect.retry(effect, { schedule: Backoff.hinted(Backoff.linear()) }),
  full: Effect.retry(effect, { schedule: Jitter.full(Backoff.exponential()) }),
  proportional: Effect.retry(effect, { schedule: Jitter.proportional(wait, 0.5) }),
  range: Effect.retry(effect, { schedule: Jitter.range(wait, 0, 5) }),
  limit: Effect.retry(effect, { schedule: Termination.limit(wait, Termination.attempts(2)) }),
  steps: Effect.retry(effect, {
    schedule: wait.pipe(Backoff.capped(5), Backoff.hinted(), Jitter.equal, Termination.limit(Termination.never))
  })
}
expectTypeOf<Differing<typeof retried, Plain>>().toEqualTypeOf<never>()

const piped = {
  make: effect.pipe(Effect.retry({ schedule: Policy.toSchedule(Policy.make()) })),
  transient: effect.pipe(Effect.retry({ schedule: Policy.toSchedule(Policy.transient()) })),
  options: effect.pipe(Effect.retry({ schedule: Policy.toSchedule({ attempts: 2 }) })),
  select: effect.pipe(Effect.retry({ schedule: Backoff.select([[Classifier.throttled, wait]], wait) }))
}
expectTypeOf<Differing<typeof piped, Plain>>().toEqualTypeOf<never>()

const direct = {
  make: Effect.retry(effect, Policy.toSchedule(Policy.make())),
  transient: Effect.retry(effect, Policy.toSchedule(Policy.transient())),
  options: Effect.retry(effect, Policy.toSchedule({ attempts: 2 })),
  select: Effect.retry(effect, Backoff.select([[Classifier.throttled, wait]], wait))
}
expectTypeOf<Differing<typeof direct, Plain>>().toEqualTypeOf<never>()

const planned = {
  make: Effect.withExecutionPlan(effect, ExecutionPlan.make({ provide, schedule: Policy.toSchedule(Policy.make()) })),
  transient: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Policy.toSchedule(Policy.transient()) })
  ),
  options: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Policy.toSchedule({ attempts: 2 }) })
  ),
  schedule: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Policy.toSchedule(Schedule.recurs(2)) })
  ),
  extend: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Policy.toSchedule(Policy.extend(Policy.make(), { attempts: 2 })) })
  ),
  named: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Policy.toSchedule(Policy.named(Policy.make(), "a")) })
  ),
  timed: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Policy.toSchedule(Policy.deadline(Policy.make(), 5)) })
  ),
  piped: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Policy.make().pipe(Policy.attemptTimeout(5), Policy.toSchedule) })
  ),
  select: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Backoff.select([[Classifier.throttled, wait]], wait) })
  ),
  noCases: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Backoff.select([], Schedule.recurs(2)) })
  ),
  capped: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Backoff.capped(Policy.toSchedule({}), 5) })
  ),
  hinted: Effect.withExecutionPlan(effect, ExecutionPlan.make({ provide, schedule: Backoff.hinted(Backoff.linear()) })),
  full: Effect.withExecutionPlan(effect, ExecutionPlan.make({ provide, schedule: Jitter.full(Backoff.exponential()) })),
  proportional: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Jitter.proportional(wait, 0.5) })
  ),
  range: Effect.withExecutionPlan(effect, ExecutionPlan.make({ provide, schedule: Jitter.range(wait, 0, 5) })),
  limit: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({ provide, schedule: Termination.limit(wait, Termination.attempts(2)) })
  ),
  steps: Effect.withExecutionPlan(
    effect,
    ExecutionPlan.make({
      provide,
      schedule: wait.pipe(Backoff.capped(5), Backoff.hinted(), Jitter.equal, Termination.limit(Termination.never))
    })
  )
}
expectTypeOf<Differing<typeof planned, Plain>>().toEqualTypeOf<never>()

const durable = Activity.retry(effect, { name: "a", schedule: Policy.toSchedule(Policy.transient()) })
expectTypeOf(durable).toEqualTypeOf<
  Effect.Effect<number, Failure, WorkflowEngine.WorkflowEngine | WorkflowEngine.WorkflowInstance>
>()

// A schedule's own errors and services are kept, and an inline classifier is still told the error.
const needing = Effect.retry(effect, { schedule: Policy.toSchedule(Policy.make({ backoff: needy })) })
expectTypeOf(needing).toEqualTypeOf<Effect.Effect<number, Failure | "late", Db>>()
Effect.retry(effect, { schedule: Policy.toSchedule({ retryOn: (error) => error._tag === "Busy" }) })
export const generic = <E, R>(
  self: Policy.Policy<E, never, never, R>
): Schedule.Schedule<Duration.Duration, E, never, R> => Policy.toSchedule(self)

const operations = {
  run: Effect.retry(Retry.run(effect), { times: 1 }),
  policy: Effect.retry(Retry.run(effect, Policy.make()), { times: 1 })
}
expectTypeOf<Differing<typeof operations, Plain>>().toEqualTypeOf<never>()

const previewing = Effect.retry(effect, { while: () => Effect.as(Policy.preview(), true) })
expectTypeOf(previewing).toEqualTypeOf<Plain>()

const extended = {
  on: Policy.extend(policy, { monitor: Monitor.on({ Retrying: onAny }) }),
  fatal: Policy.extend(policy, { monitor: Monitor.on({ Fatal: onEnded, Exhausted: onEnded }) }),
  every: Policy.extend(policy, { monitor: Monitor.on({ Succeeded: onAny, Cancelled: onAny, Ended: onAny }) }),
  typed: Policy.extend(policy, { monitor: Monitor.on({ Retrying: onTyped }) }),
  inline: Policy.extend(policy, { monitor: Monitor.on({ Retrying: (event) => event.delay }) }),
  log: Policy.extend(policy, { monitor: Monitor.log({ retrying: levelOf }) }),
  logger: Policy.extend(policy, { monitor: Monitor.logger(console, { fatal: levelOf }) }),
  print: Policy.extend(policy, { monitor: Monitor.print({ write: (text: string) => text }, { exhausted: actionOf }) }),
  all: Policy.extend(policy, { monitor: Monitor.all([Monitor.log(), Monitor.on({ Retrying: onAny }), onAny]) }),
  plain: Policy.extend(policy, { monitor: onAny }),
  metrics: Policy.extend(policy, { monitor: Monitor.metrics }),
  tags: Policy.extend(policy, { retryOn: Classifier.tags("Busy") }),
  instanceOf: Policy.extend(policy, { retryOn: Classifier.instanceOf(Error) }),
  when: Policy.extend(policy, { retryOn: Classifier.when(Classifier.throttled, "stop") }),
  first: Policy.extend(policy, { retryOn: Classifier.first([Classifier.retryable, Classifier.transient]) }),
  backoff: Policy.extend(policy, { backoff: Backoff.select([], Jitter.full(wait)) }),
  schedule: Policy.extend(policy, { schedule: Policy.toSchedule(Policy.make()) })
}
expectTypeOf<Differing<typeof extended, typeof policy>>().toEqualTypeOf<never>()

const extendedInPipe = {
  on: policy.pipe(Policy.extend({ monitor: Monitor.on({ Retrying: onAny }) })),
  fatal: policy.pipe(Policy.extend({ monitor: Monitor.on({ Fatal: onEnded, Exhausted: onEnded }) })),
  every: policy.pipe(Policy.extend({ monitor: Monitor.on({ Succeeded: onAny, Cancelled: onAny, Ended: onAny }) })),
  typed: policy.pipe(Policy.extend({ monitor: Monitor.on({ Retrying: onTyped }) })),
  inline: policy.pipe(Policy.extend({ monitor: Monitor.on({ Retrying: (event) => event.delay }) })),
  log: policy.pipe(Policy.extend({ monitor: Monitor.log({ retrying: levelOf }) })),
  logger: policy.pipe(Policy.extend({ monitor: Monitor.logger(console, { fatal: levelOf }) })),
  print: policy.pipe(
    Policy.extend({ monitor: Monitor.print({ write: (text: string) => text }, { exhausted: actionOf }) })
  ),
  all: policy.pipe(Policy.extend({ monitor: Monitor.all([Monitor.log(), Monitor.on({ Retrying: onAny }), onAny]) })),
  plain: policy.pipe(Policy.extend({ monitor: onAny })),
  metrics: policy.pipe(Policy.extend({ monitor: Monitor.metrics })),
  tags: policy.pipe(Policy.extend({ retryOn: Classifier.tags("Busy") })),
  instanceOf: policy.pipe(Policy.extend({ retryOn: Classifier.instanceOf(Error) })),
  when: policy.pipe(Policy.extend({ retryOn: Classifier.when(Classifier.throttled, "stop") })),
  first: policy.pipe(Policy.extend({ retryOn: Classifier.first([Classifier.retryable, Classifier.transient]) })),
  backoff: policy.pipe(Policy.extend({ backoff: Backoff.select([], Jitter.full(wait)) })),
  schedule: policy.pipe(Policy.extend({ schedule: Policy.toSchedule(Policy.make()) }))
}
expectTypeOf<Differing<typeof extendedInPipe, typeof policy>>().toEqualTypeOf<never>()

const open = {
  on: Policy.extend(Policy.make(), { monitor: Monitor.on({ Retrying: onAny }) }),
  fatal: Policy.extend(Policy.make(), { monitor: Monitor.on({ Fatal: onEnded, Exhausted: onEnded }) }),
  every: Policy.extend(Policy.make(), { monitor: Monitor.on({ Succeeded: onAny, Cancelled: onAny, Ended: onAny }) }),
  log: Policy.extend(Policy.make(), { monitor: Monitor.log({ retrying: levelOf }) }),
  all: Policy.extend(Policy.make(), { monitor: Monitor.all([Monitor.log(), Monitor.on({ Retrying: onAny }), onAny]) })
}
expectTypeOf<Differing<typeof open, Policy.Policy>>().toEqualTypeOf<never>()

const made = {
  on: Policy.make({ monitor: Monitor.on({ Retrying: onAny }) }),
  fatal: Policy.make({ monitor: Monitor.on({ Fatal: onEnded, Exhausted: onEnded }) }),
  every: Policy.make({ monitor: Monitor.on({ Succeeded: onAny, Cancelled: onAny, Ended: onAny }) }),
  log: Policy.make({ monitor: Monitor.log({ retrying: levelOf }) }),
  all: Policy.make({ monitor: Monitor.all([Monitor.log(), Monitor.on({ Retrying: onAny }), onAny]) })
}
expectTypeOf<Differing<typeof made, Policy.Policy>>().toEqualTypeOf<never>()

// A handler for one type of error still narrows the monitor.
declare const onRetry: (event: Event.Retrying<Failure, number>) => void
declare const onFailure: (event: Event.Retrying<Failure, number> | Event.Fatal<Failure, number>) => void
declare const onOutcome: (event: { readonly outcome: Event.Outcome<Failure, number> }) => void
declare const levelOfFatal: (event: Event.Fatal<Failure, number>) => Monitor.Level
const alone = {
  retry: Monitor.on({ Retrying: onRetry }),
  whole: Monitor.on({ Retrying: onTyped }),
  either: Monitor.on({ Retrying: onFailure, Fatal: onFailure }),
  outcome: Monitor.on({ Exhausted: onOutcome }),
  mixed: Monitor.on({ Retrying: onRetry, Ended: onAny }),
  log: Monitor.log({ fatal: levelOfFatal, retrying: "Debug" })
}
expectTypeOf<Differing<typeof alone, Monitor.Monitor<Failure, number>>>().toEqualTypeOf<never>()
// @ts-expect-error: for other errors
Policy.make<string>({ monitor: Monitor.on({ Retrying: onTyped }) })
// @ts-expect-error: no such event
Monitor.on({ Retrying: onAny, Retried: onAny })
export const forwarding = <E, A, R>(handlers: Monitor.Handlers<E, A, R>, options: Monitor.LogOptions<E, A>) => {
  const monitors = [Monitor.on(handlers), Monitor.log(options)] as const
  return monitors satisfies readonly [Monitor.Monitor<E, A, R>, Monitor.Monitor<E, A>]
}
declare const handlers: Monitor.Handlers<Failure, number>
expectTypeOf(Monitor.on(handlers)).toEqualTypeOf<Monitor.Monitor<Failure, number>>()
// A success holds no error, so its handler does not narrow them.
expectTypeOf(Monitor.on({ Succeeded: onTyped })).toEqualTypeOf<Monitor.Monitor<unknown, number>>()
