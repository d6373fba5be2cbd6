// Policies with any mix of guards, each too generous to fire.
import { Backoff, Budget, Monitor, Policy, Retry } from "@reprise/core"
import { Arbitrary, Effect, Schedule } from "effect"
import { oneOf } from "../support/arbitrary.ts"
import { listOf } from "./compare.ts"

export type Guard = "attemptTimeout" | "deadline" | "budget" | "hedge" | "limitTotal"

const monitors = {
  default: undefined,
  callback: () => {},
  effect: () => Effect.void,
  metrics: Monitor.all([Monitor.metrics, Monitor.none]),
  promise: async () => {}
}

export interface Plan {
  readonly attempts: number
  readonly wait: number
  readonly guards: ReadonlyArray<Guard>
  readonly monitor: keyof typeof monitors
}

export const plans = (choices: {
  readonly guards: Array<Guard>
  readonly waits: Array<number>
  readonly monitors: Array<Plan["monitor"]>
}): Arbitrary.Arbitrary<Plan> =>
  Arbitrary.all({
    attempts: oneOf(2, 1, 3, 4),
    wait: oneOf(...choices.waits),
    guards: listOf(oneOf(...choices.guards), 0, 4),
    monitor: oneOf(...choices.monitors)
  })

export const hasAny = (plan: Plan, ...guards: Array<Guard>) => guards.some((guard) => plan.guards.includes(guard))

/** The situation of having each guard, for the counts of `compareAll`. */
export const withEach = (guards: ReadonlyArray<Guard>, plan: Plan, isRetried: boolean) =>
  Object.fromEntries(
    guards.flatMap((guard) => [
      [`${guard}, with a retry`, hasAny(plan, guard) && isRetried],
      [`${guard}, with no retry`, hasAny(plan, guard) && !isRetried]
    ])
  )

type AnyPolicy = Policy.Policy<unknown, unknown, unknown>

const steps: Record<Guard, (policy: AnyPolicy) => AnyPolicy> = {
  attemptTimeout: (policy) => Policy.attemptTimeout(policy, "1 hour"),
  deadline: (policy) => Policy.deadline(policy, "2 hours"),
  budget: (policy) => Policy.budget(policy, Budget.makeUnsafe()),
  hedge: (policy) => Policy.hedge(policy, { after: "30 minutes" }),
  // It goes around the run: see `limited`.
  limitTotal: (policy) => policy
}

export const policyOf = (plan: Plan, retryOn: (error: unknown) => boolean): AnyPolicy => {
  const { attempts, guards, monitor, wait } = plan
  const base = Policy.make({ attempts, backoff: Backoff.constant(wait), retryOn, monitor: monitors[monitor] })
  return guards.reduce<AnyPolicy>((policy, guard) => steps[guard](policy), base)
}

export const limited = <A, E, R>(plan: Plan, effect: Effect.Effect<A, E, R>) =>
  hasAny(plan, "limitTotal") ? Retry.limitTotal(effect, 100) : effect

/** The plan in Effect's own terms. `Stream.retry` restarts a schedule at each element, so the count can be kept outside. */
export const scheduleOf = (plan: Plan, retryOn: (error: unknown) => boolean, count: "restarts" | "lasts") => {
  let failures = 0
  return Schedule.while(Schedule.spaced(plan.wait), ({ attempt, input }) => {
    failures = count === "restarts" ? attempt : failures + 1
    return retryOn(input) && failures < plan.attempts
  })
}
