import type * as Duration from "effect/Duration"
import type * as Predicate from "effect/Predicate"
import * as Schedule from "effect/Schedule"
import * as check from "./internal/check.ts"
import { hintInMillis, hintOf } from "./internal/failures/hint.ts"
import { formatMillis } from "./internal/label.ts"
import { piped } from "./internal/piped.ts"
import {
  andThen,
  type AnySchedule,
  fromPlan,
  modify,
  type Plan,
  planOf,
  type Step,
  type Tick,
  tidy
} from "./internal/plan.ts"

/**
 * A Schedule that receives each failure and outputs the wait before the next attempt. It also works with `Effect.retry`
 * and `Effect.repeat`. A wait never grows beyond `Number.MAX_SAFE_INTEGER` milliseconds.
 */
export type Backoff = Schedule.Schedule<Duration.Duration>

const growing = (name: string, base: Duration.Input, multiple: (n: number) => number, detail = ""): Backoff => {
  const millis = check.wait(`the wait of Backoff.${name}`, base)
  return fromPlan({
    text: `${name} ${formatMillis(millis)}${detail}`,
    start: () => (tick) => tidy(millis * multiple(tick.n))
  })
}

/** Waits the same time before every retry. `base` defaults to 100 ms. */
export const constant = (base: Duration.Input = 100): Backoff => growing("constant", base, () => 1)

/** Waits `base` longer each time: 100, 200, 300 ms and so on. `base` defaults to 100 ms. */
export const linear = (base: Duration.Input = 100): Backoff => growing("linear", base, (n) => n)

/**
 * Multiplies the wait by `factor` each time: 100, 200, 400 ms and so on. The first wait is `base`, which defaults to
 * 100 ms. `factor` defaults to 2. It has no maximum and no jitter until you add them.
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

/**
 * Multiplies the wait by 1.6 each time: 100, 160, 256 ms and so on. The first wait is `base`, which defaults to 100 ms.
 *
 * This is the rate at which the Fibonacci numbers grow. For the series itself, use Effect's `Schedule.fibonacci`.
 */
export const fibonacci = (base: Duration.Input = 100): Backoff => growing("fibonacci", base, (n) => 1.6 ** (n - 1))

/**
 * Waits `base * n ** degree` after failure number `n`: 100, 400, 900 ms and so on. `base` defaults to 100 ms, and
 * `degree` to 2.
 */
export const polynomial = (
  base: Duration.Input = 100,
  options: { readonly degree?: number | undefined } = {}
): Backoff => {
  const { degree = 2 } = check.options("Backoff.polynomial", options, ["degree"])
  check.atLeast("degree", degree, 0)
  return growing("polynomial", base, (n) => n ** degree, ` (degree ${degree})`)
}

/**
 * Waits a random time between `base` and three times the previous wait, but never more than `cap`. This is known as
 * decorrelated jitter, so you need not add any other.
 */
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

/**
 * Uses the given waits in order, and then stops retrying. Three waits allow four attempts, but as a policy's `backoff`
 * it is also subject to `attempts`, which defaults to 3.
 *
 * @example
 * Policy.make({ schedule: Backoff.intervals(["1 second", "5 seconds", "30 seconds"]) })
 */
export const intervals = (waits: ReadonlyArray<Duration.Input>): Backoff => {
  const millis = check.array("Backoff.intervals", waits, check.wait).map(tidy)
  return fromPlan({
    text: `intervals [${millis.map(formatMillis).join(", ")}]`,
    start: () => (tick) => millis[tick.n - 1]
  })
}

/**
 * Calculates each wait with your own function. It receives the number of failed attempts so far, starting at 1, and the
 * last failure. If it throws, or returns anything but a duration of 0 or more, that is a defect.
 *
 * @example
 * Backoff.fromFunction((n) => (n === 1 ? 0 : "1 second"))
 */
export const fromFunction = (f: (n: number, failure: unknown) => Duration.Input): Backoff => {
  check.func("Backoff.fromFunction's argument", f)
  return fromPlan({
    text: "a custom function",
    start: () => (tick) => tidy(check.bound("the wait from Backoff.fromFunction", f(tick.n, tick.failure)))
  })
}

/** Starts a plan that counts only the failures which it is given. */
const startAlone = (plan: Plan): Step => {
  const step = plan.start()
  let n = 0
  return (tick) => {
    const own: Tick = { ...tick, n: ++n }
    return andThen(step(own), (wait) => {
      if (own.limits) tick.limits = own.limits
      tick.chosen = { others: tick.n - own.n + (own.chosen?.others ?? 0), isLimited: own.limits !== undefined }
      return wait
    })
  }
}

interface Branch {
  readonly matches: Predicate.Predicate<unknown>
  readonly plan: Plan
}

const selecting = (branches: ReadonlyArray<Branch>, fallback: Plan, countsEach: boolean): Plan => {
  const plans = [...branches.map(({ plan }) => plan), fallback]
  const start = (plan: Plan): Step => (countsEach ? startAlone(plan) : plan.start())
  const lendHints = (backoff: AnySchedule): AnySchedule => {
    const hintedAs = (plan: Plan): Plan => planOf(plan.lendHints?.(backoff) ?? backoff)
    const lent = branches.map(({ matches, plan }) => ({ matches, plan: hintedAs(plan) }))
    return fromPlan(selecting(lent, hintedAs(fallback), false))
  }
  return {
    text: `by failure${countsEach ? ", each with its own count" : ""} (${plans.map(({ text }) => text).join(" | ")})`,
    lendHints: plans.some((plan) => plan.lendHints) ? lendHints : undefined,
    start: () => {
      const steps = branches.map(({ plan }) => start(plan))
      const last = start(fallback)
      return (tick) => {
        const chosen = branches.findIndex(({ matches }) => check.handled(matches(tick.failure)))
        return (steps[chosen] ?? last)(tick)
      }
    }
  }
}

/**
 * Chooses a backoff by the kind of failure. It uses the first case whose predicate matches, or `otherwise` if none
 * does.
 *
 * Retrying stops if the chosen backoff has ended. By default (`count: "all"`), every backoff counts all the failures of
 * the run, and not only those that it matched.
 *
 * With `count: "each"`, a case counts only its own failures, for its waits and for a `Termination.limit` inside it. As
 * a policy's `backoff`, that limit replaces the default of 3 attempts, and a case without one gets the default for its
 * own failures. The policy's own `attempts` still limits the total, and elapsed time is always that of the whole run.
 * As a policy's `schedule` there is no default, and a hedged copy counts as a failure that is `undefined`.
 *
 * @example
 * Backoff.select([[Classifier.tags("Throttled"), Backoff.constant("5 seconds")]], Backoff.exponential())
 *
 * @example
 * const patient = Backoff.exponential().pipe(Termination.limit(Termination.attempts(11)))
 * Policy.make({ backoff: Backoff.select([[Classifier.throttled, patient]], Backoff.constant(), { count: "each" }) })
 */
export const select = <
  Case extends Schedule.Schedule<unknown, unknown, unknown, unknown> = never,
  Error = never,
  Env = never
>(
  cases: ReadonlyArray<readonly [Predicate.Predicate<unknown>, Case]>,
  otherwise: Schedule.Schedule<unknown, unknown, Error, Env>,
  options: { readonly count?: "all" | "each" | undefined } = {}
): Schedule.Schedule<Duration.Duration, unknown, Error | Schedule.Error<Case>, Env | Schedule.Env<Case>> => {
  const branches = check.array("Backoff.select", cases, (option, pair) => {
    if (!Array.isArray(pair)) check.refuse(option, pair, "a pair of a predicate and a backoff")
    return { matches: check.func(`${option}[0]`, pair[0]), plan: planOf(check.schedule(`${option}[1]`, pair[1])) }
  })
  const fallback = planOf(check.schedule("Backoff.select's otherwise", otherwise))
  const { count = "all" } = check.options("Backoff.select", options, ["count"])
  return fromPlan(selecting(branches, fallback, check.oneOf("count", count, ["all", "each"]) === "each"))
}

/**
 * Limits each wait to `max`. Put it before `Jitter.full` or `Jitter.equal`, or else every client's later waits will be
 * exactly `max`.
 */
export const capped: {
  (max: Duration.Input): <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>) => Schedule.Schedule<O, I, E, R>
  <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>, max: Duration.Input): Schedule.Schedule<O, I, E, R>
} = /* @__PURE__ */ piped(Schedule.isSchedule, (max: Duration.Input) => {
  const millis = check.bound("the max of Backoff.capped", max)
  return modify(`capped at ${formatMillis(millis)}`, (wait) => Math.min(wait, millis))
})

/** The options of `hinted`. */
export interface HintOptions {
  /** The longest wait that an error may ask for. If it asks for more, retrying stops. Default: 1 minute. */
  readonly max?: Duration.Input | undefined
  /**
   * Reads the wait that an error asks for. Default: it reads the `retryAfter` property of the error or of an error that
   * it wraps, or else the headers of its response.
   */
  readonly from?: ((failure: unknown) => Duration.Input | undefined) | undefined
  /**
   * The unit of a plain number in `retryAfter`, or one that `from` returns. Default: `"millis"`. Unless you set `from`,
   * the wait in an error from Slack's SDK is always read as seconds.
   */
  readonly unit?: "millis" | "seconds" | undefined
}

/**
 * Waits at least as long as the error asks, for example in a `Retry-After` header. A hint that is not a valid duration
 * is ignored. Put it after any cap or jitter, because those could shorten the wait again.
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
  const obey = modify(`or as hinted up to ${formatMillis(ceiling)}`, (wait, { failure, time }) => {
    const hint = from ? hintInMillis(from(failure), scale) : hintOf(failure, scale, time)
    return hint > ceiling ? undefined : hint > wait ? hint : wait
  })
  return (self: AnySchedule) => {
    const plan = planOf(obey(self))
    return fromPlan({ ...plan, lendHints: (backoff) => obey(plan.lendHints?.(backoff) ?? backoff) })
  }
})
