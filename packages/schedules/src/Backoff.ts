import type * as Duration from "effect/Duration"
import type * as Predicate from "effect/Predicate"
import * as Schedule from "effect/Schedule"
import * as check from "./internal/check.ts"
import { hintInMillis, hintOf } from "./internal/failures/hint.ts"
import { formatMillis } from "./internal/label.ts"
import { piped } from "./internal/piped.ts"
import { fromPlan, modify, planOf, tidy } from "./internal/plan.ts"

/**
 * An ordinary Schedule whose input is the failure and whose output is the wait. Below, `n` is the number of failed
 * attempts so far, from 1. A wait that would overflow stays at `Number.MAX_SAFE_INTEGER` milliseconds.
 */
export type Backoff = Schedule.Schedule<Duration.Duration>

const growing = (name: string, base: Duration.Input, multiple: (n: number) => number, detail = ""): Backoff => {
  const millis = check.wait(`the wait of Backoff.${name}`, base)
  return fromPlan({
    text: `${name} ${formatMillis(millis)}${detail}`,
    start: () => (tick) => tidy(millis * multiple(tick.n))
  })
}

/** Waits `base` every time. Default: 100 ms. */
export const constant = (base: Duration.Input = 100): Backoff => growing("constant", base, () => 1)

/** Waits `base * n`. Default: 100 ms. */
export const linear = (base: Duration.Input = 100): Backoff => growing("linear", base, (n) => n)

/**
 * Waits `base * factor^(n-1)`. Defaults: 100 ms and 2.
 *
 * @example
 * Backoff.exponential("200 millis").pipe(Backoff.capped("5 seconds"), Jitter.full)
 */
export const exponential = (
  base: Duration.Input = 100,
  options: { readonly factor?: number | undefined } = {}
): Backoff => {
  const { factor = 2 } = check.options("Backoff.exponential", options, ["factor"])
  check.atLeast("factor", factor, 1)
  return growing("exponential", base, (n) => factor ** (n - 1), ` (factor ${factor})`)
}

/** Waits `base * 1.6^(n-1)`: the Fibonacci growth rate, not the series of `Schedule.fibonacci`. Default: 100 ms. */
export const fibonacci = (base: Duration.Input = 100): Backoff => growing("fibonacci", base, (n) => 1.6 ** (n - 1))

/** Waits `base * n^degree`. Defaults: 100 ms and 2. */
export const polynomial = (
  base: Duration.Input = 100,
  options: { readonly degree?: number | undefined } = {}
): Backoff => {
  const { degree = 2 } = check.options("Backoff.polynomial", options, ["degree"])
  check.atLeast("degree", degree, 0)
  return growing("polynomial", base, (n) => n ** degree, ` (degree ${degree})`)
}

/** Waits a random time from `base` to three times the previous wait, and at most `cap`. It needs no further jitter. */
export const decorrelated = (base: Duration.Input, cap: Duration.Input): Backoff => {
  const low = check.wait("the base of Backoff.decorrelated", base)
  const high = check.duration(
    "the cap of Backoff.decorrelated",
    cap,
    "a duration no less than the base",
    (n) => n >= low
  )
  return fromPlan({
    text: `decorrelated ${formatMillis(low)} to ${formatMillis(high)}`,
    start: () => {
      let previous = low
      return ({ random }) => (previous = tidy(Math.min(high, low + random.nextDoubleUnsafe() * (3 * previous - low))))
    }
  })
}

/** Waits each of `waits` in turn, and then ends. So it allows one call more than it has waits. */
export const intervals = (waits: ReadonlyArray<Duration.Input>): Backoff => {
  const millis = check.array("Backoff.intervals", waits, check.wait).map(tidy)
  return fromPlan({
    text: `intervals [${millis.map(formatMillis).join(", ")}]`,
    start: () => (tick) => millis[tick.n - 1]
  })
}

/** Waits what `f` says. A throw, or an answer that is not a duration of 0 or more, is a defect. */
export const fromFunction = (f: (n: number, failure: unknown) => Duration.Input): Backoff => {
  check.func("Backoff.fromFunction's argument", f)
  return fromPlan({
    text: "a custom function",
    start: () => (tick) => tidy(check.bound("the wait from Backoff.fromFunction", f(tick.n, tick.failure)))
  })
}

/**
 * Waits as the first case that matches the failure, or as `otherwise`. Every case counts by the run's overall `n`, and
 * the schedule ends when the chosen one has ended.
 */
export const select = <
  Case extends Schedule.Schedule<unknown, unknown, unknown, unknown> = never,
  Error = never,
  Env = never
>(
  cases: ReadonlyArray<readonly [Predicate.Predicate<unknown>, Case]>,
  otherwise: Schedule.Schedule<unknown, unknown, Error, Env>
): Schedule.Schedule<Duration.Duration, unknown, Error | Schedule.Error<Case>, Env | Schedule.Env<Case>> => {
  const branches = check.array("Backoff.select", cases, (option, pair) => {
    if (!Array.isArray(pair)) check.refuse(option, pair, "a pair of a predicate and a backoff")
    return { matches: check.func(`${option}[0]`, pair[0]), plan: planOf(check.schedule(`${option}[1]`, pair[1])) }
  })
  const fallback = planOf(check.schedule("Backoff.select's otherwise", otherwise))
  return fromPlan({
    text: `by failure (${[...branches.map(({ plan }) => plan.text), fallback.text].join(" | ")})`,
    start: () => {
      const steps = branches.map(({ plan }) => plan.start())
      const last = fallback.start()
      return (tick) => {
        const chosen = branches.findIndex(({ matches }) => check.handled(matches(tick.failure)))
        return (steps[chosen] ?? last)(tick)
      }
    }
  })
}

/** Waits at most `max`. Cap before `Jitter.full` or `Jitter.equal`, so that waits at the cap still differ. */
export const capped: {
  (max: Duration.Input): <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>) => Schedule.Schedule<O, I, E, R>
  <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>, max: Duration.Input): Schedule.Schedule<O, I, E, R>
} = /* @__PURE__ */ piped(Schedule.isSchedule, (max: Duration.Input) => {
  const millis = check.bound("the max of Backoff.capped", max)
  return modify(`capped at ${formatMillis(millis)}`, (wait) => Math.min(wait, millis))
})

/** The options of `hinted`. */
export interface HintOptions {
  /** A hint above this ends the schedule. Default: 1 minute. */
  readonly max?: Duration.Input | undefined
  /** Reads the hint. Default: the `retryAfter` of the failure or of what it wraps, or else the wait in its response. */
  readonly from?: ((failure: unknown) => Duration.Input | undefined) | undefined
  /**
   * The unit of a hint that is a bare number, from `retryAfter` or `from`. Default: `"millis"`. Without `from`, the wait
   * in an error of Slack's SDK is always read as seconds.
   */
  readonly unit?: "millis" | "seconds" | undefined
}

/**
 * Never waits less than the failure asks for. A hint that is not a duration is ignored. Put it after any cap or jitter,
 * which would otherwise shorten the hint.
 *
 * @example
 * Backoff.exponential("200 millis").pipe(Jitter.full, Backoff.hinted({ max: "30 seconds" }))
 */
export const hinted: {
  <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>, options?: HintOptions): Schedule.Schedule<O, I, E, R>
  (options?: HintOptions): <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>) => Schedule.Schedule<O, I, E, R>
} = /* @__PURE__ */ piped(Schedule.isSchedule, (options?: HintOptions) => {
  const known = ["max", "from", "unit"]
  const { max = "1 minute", from, unit = "millis" } = check.options("Backoff.hinted", options ?? {}, known)
  const ceiling = check.bound("max", max)
  if (from !== undefined) check.func("from", from)
  const scale = check.oneOf("unit", unit, ["millis", "seconds"]) === "seconds" ? 1000 : 1
  return modify(`or as hinted up to ${formatMillis(ceiling)}`, (wait, { failure, time }) => {
    const hint = from ? hintInMillis(from(failure), scale) : hintOf(failure, scale, time)
    return hint > ceiling ? undefined : hint > wait ? hint : wait
  })
})
