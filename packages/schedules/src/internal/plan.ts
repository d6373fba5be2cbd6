// A plan is a schedule in the form of a plain function. Our schedules carry their plan, so a chain of backoff, cap and
// jitter costs one call and no Effects. Any other Schedule is wrapped in a plan that steps it.
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Pull from "effect/Pull"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"
import * as check from "./check.ts"
import type { Termination } from "./public.ts"

/** A run's times, in milliseconds. They are functions, as most plans need neither and a clock is slow to read. */
export interface Time {
  readonly elapsed: () => number
  /** Wall time, which Effect's own schedules expect. */
  readonly now: () => number
}

/** A `Termination.limit` inside a schedule, and the wait and the count that it was checked against. */
export interface Limit {
  readonly termination: Termination
  readonly wait: number
  readonly n: number
}

/** The case that `Backoff.select` chose for a failure, when each case counts only its own. */
export interface Chosen {
  /** The run's attempts that this case does not count. */
  readonly others: number
  /** Whether the case has a `Termination.limit`. */
  readonly isLimited: boolean
}

/** A plan's input for one failure. */
export interface Tick {
  /** Failed attempts so far, from 1. */
  readonly n: number
  readonly failure: unknown
  readonly time: Time
  readonly random: Random.Random
  /** Asks `Termination.limit` not to end the schedule, so that a preview can find bounds. */
  readonly defersLimits?: boolean
  /** Each `Termination.limit` adds itself here, so that the engine can check it again after time has passed. */
  limits?: ReadonlyArray<Limit>
  /** `Backoff.select` sets this, so that the engine can apply the default limit to one case. */
  chosen?: Chosen
  /** One of Effect's schedules stores its output here. */
  output?: unknown
}

/** Milliseconds to wait, or `undefined` when the schedule has ended. */
export type Wait = number | undefined

type Plain = string | number | boolean | undefined

/** An Effect without its errors and services, which the public signatures track. */
export type Work<A = unknown> = Effect.Effect<A, unknown>

/** A value that is ready, or an Effect of it. */
export type Eventually<A extends Plain> = A | Work<A>

/** Gives the wait after each failure of one run. */
export type Step = (tick: Tick) => Eventually<Wait>

/** A schedule as plain functions. */
export interface Plan {
  readonly text: string
  /** Makes the state for one run. */
  readonly start: () => Step
  /** True when the output is that of one of Effect's schedules, not the wait. */
  readonly keepsOutput?: boolean | undefined
  /** Makes another backoff obey the same hints as this one. Unset if it obeys none. */
  readonly lendHints?: ((backoff: AnySchedule) => AnySchedule) | undefined
}

const PlanKey = /* @__PURE__ */ Symbol.for("@reprise/plan")

/** Any schedule whatever. */
export type AnySchedule = Schedule.Schedule<unknown, never, unknown, unknown> & { [PlanKey]?: Plan }

/** Passes a value to `f`, and builds an Effect only if the value is itself an Effect. */
export const andThen = <A extends Plain, B extends Plain>(
  value: Eventually<A>,
  f: (value: A) => Eventually<B>
): Eventually<B> => (typeof value === "object" ? Effect.flatMap(value, (a) => toEffect(f(a))) : f(value))

/** The value as an Effect. */
export const toEffect = <A extends Plain>(value: Eventually<A>): Effect.Effect<A, unknown> =>
  typeof value === "object" ? value : Effect.succeed(value)

/** Makes a wait finite, not negative, and a whole number of nanoseconds, as a Duration would hold it. */
export const tidy = (millis: number): number =>
  millis >= 1e9 ? Math.min(Math.ceil(millis), Number.MAX_SAFE_INTEGER) : millis > 0 ? Math.round(millis * 1e6) / 1e6 : 0

/** The plan of any schedule. */
export const planOf = (schedule: AnySchedule): Plan =>
  schedule[PlanKey] ?? { text: "a custom schedule", start: () => stepper(schedule), keepsOutput: true }

const stepper = (schedule: AnySchedule): Step => {
  // The cast is safe because the public signatures check the input's type and require the services.
  const open = Schedule.toStep(schedule as Schedule.Schedule<unknown, unknown, unknown>)
  let step: Effect.Success<typeof open> | undefined
  let steps = 0
  const next = (tick: Tick): Effect.Effect<Wait, unknown> =>
    Effect.flatMap(step ? Effect.succeed(step) : open, (opened) =>
      Pull.matchEffect((step = opened)(tick.time.now(), tick.failure), {
        onSuccess: ([output, duration]) => {
          tick.output = output
          // A branch of `select` does not see every failure, so step it until it catches up with the run's attempts.
          return ++steps < tick.n ? next(tick) : Effect.succeed(tidy(Duration.toMillis(duration)))
        },
        onDone: (output) => {
          tick.output = output
          return Effect.undefined
        },
        onFailure: Effect.failCause
      })
    )
  return next
}

/** Turns a plan into a Schedule, which takes its time from each step's input. The caller states the types. */
export const fromPlan = <Output = Duration.Duration, Input = unknown, Error = never, Env = never>(
  plan: Plan
): Schedule.Schedule<Output, Input, Error, Env> => {
  const schedule: AnySchedule = Schedule.fromStepWithMetadata(
    Effect.sync(() => {
      const step = plan.start()
      return ({ attempt, input, elapsed, now }: Schedule.InputMetadata<unknown>) =>
        Effect.withFiber((fiber) => {
          const time = { elapsed: () => elapsed, now: () => now }
          const tick: Tick = { n: attempt, failure: input, time, random: fiber.getRef(Random.Random) }
          return Effect.flatMap(toEffect(step(tick)), (wait) => {
            const duration = Duration.millis(wait ?? 0)
            const output = plan.keepsOutput ? tick.output : duration
            return wait === undefined
              ? Cause.done(output)
              : Effect.succeed<[unknown, Duration.Duration]>([output, duration])
          })
        })
    })
  )
  schedule[PlanKey] = plan
  // A plan has no types of its own, so the caller's are trusted.
  return schedule as Schedule.Schedule<Output, Input, Error, Env>
}

/** A change to a schedule's waits that keeps its types. */
export type Modifier = <Output, Input, Error, Env>(
  self: Schedule.Schedule<Output, Input, Error, Env>
) => Schedule.Schedule<Output, Input, Error, Env>

/** Passes each wait of a schedule through `change`, which may end it. */
export const modify =
  (text: string, change: (wait: number, tick: Tick) => Wait): Modifier =>
  (self) => {
    const inner = planOf(check.schedule(`the subject of "${text}"`, self))
    const changed = (wait: Wait, tick: Tick): Wait => {
      const next = wait === undefined ? wait : change(wait, tick)
      return next === undefined ? next : tidy(next)
    }
    return fromPlan({
      ...inner,
      text: `${inner.text}, ${text}`,
      start: () => {
        const step = inner.start()
        return (tick) => {
          const wait = step(tick)
          return typeof wait === "object" ? Effect.map(wait, (ready) => changed(ready, tick)) : changed(wait, tick)
        }
      }
    })
  }
