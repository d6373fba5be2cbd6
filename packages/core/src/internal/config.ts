// Reads a policy's settings from Effect's `ConfigProvider`. It takes only types from `Config`, because that module
// loads `Schema` and some of Effect's unstable modules, which every user of `Policy` would then pay for.
import * as Backoff from "@reprise/schedules/Backoff"
import * as Jitter from "@reprise/schedules/Jitter"
import { type AnySchedule, check, formatMillis, planOf } from "@reprise/schedules/internal"
import type { ConfigError } from "effect/Config"
import { ConfigProvider, SourceError } from "effect/ConfigProvider"
import * as Effect from "effect/Effect"
import * as Timers from "./guards/timer.ts"
import { backoffOf, CurrentDefaults, FromDefault } from "./policy/defaults.ts"
import { derive, type Settings } from "./policy/settings.ts"
import { policyValue } from "./policy/value.ts"

type Name = "ATTEMPTS" | "TIMEOUT" | "DEADLINE" | "BASE" | "CAP" | "JITTER"

/** How a value is written. `parse` is given trimmed, lower-case text, and returns `undefined` if it is bad. */
interface Form<T> {
  readonly expected: string
  readonly parse: (text: string) => T | undefined
}

const count: Form<number> = {
  expected: "a whole number of at least 1, such as 5",
  parse: (text) => (/^\d+$/.test(text) && Number(text) >= 1 ? Number(text) : undefined)
}

const units: ReadonlyArray<readonly [RegExp, number]> = [
  [/^(ms|msecs?|millis?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000]
]

const duration: Form<number> = {
  expected: "a number above 0 with a unit, such as 200ms, 30s or 2 minutes",
  parse: (text) => {
    const [, amount, unit = ""] = /^([\d.]+)\s*([a-z]+)$/.exec(text) ?? []
    const millis = Number(amount) * (units.find(([spelling]) => spelling.test(unit))?.[1] ?? NaN)
    return millis > 0 && millis < Infinity ? millis : undefined
  }
}

const jitter: Form<Jitter.Jitter> = {
  expected: "none, equal or full",
  parse: (text) => {
    if (text === "none") return (backoff) => backoff
    if (text === "equal") return Jitter.equal
    return text === "full" ? Jitter.full : undefined
  }
}

/** A doubling backoff that obeys the same hints as `base`. The default of `first` or `cap` gives way to the other. */
const doubling = (base: Settings, first?: number, cap?: number, spread = Jitter.equal): AnySchedule => {
  const shortest = first ?? Math.min(100, cap ?? Infinity)
  const own = spread(Backoff.capped(Backoff.exponential(shortest), cap ?? Math.max(30_000, shortest)))
  const builtIn = CurrentDefaults.defaultValue()
  // `base` may take its hints from the default backoff, which is known only to a run.
  const withHints = (backoff: AnySchedule): AnySchedule =>
    planOf(backoffOf(base, { ...builtIn, backoff })).lendHints?.(own) ?? own
  return Object.assign(withHints(builtIn.backoff), { [FromDefault]: withHints })
}

const configError = (cause: SourceError): ConfigError => {
  const { message } = cause
  return Object.assign(new Error(message), { _tag: "ConfigError" as const, name: "ConfigError", cause })
}

const load = (prefix: string, base: Settings, texts: Record<Name, string>): Effect.Effect<Settings, SourceError> => {
  const problems: Array<string> = []
  const refuse = (name: Name, expected: string): void => {
    problems.push(`${prefix}_${name} must be ${expected}, but got ${JSON.stringify(texts[name])}`)
  }
  const read = <T>(name: Name, form: Form<T>): T | undefined => {
    const text = texts[name].trim().toLowerCase()
    if (text === "") return undefined
    const value = form.parse(text)
    if (value === undefined) refuse(name, form.expected)
    return value
  }

  const attempts = read("ATTEMPTS", count)
  const timeout = read("TIMEOUT", duration)
  const deadline = read("DEADLINE", duration)
  const first = read("BASE", duration)
  const cap = read("CAP", duration)
  const spread = read("JITTER", jitter)
  if (first && cap && cap < first) refuse("CAP", `at least ${prefix}_BASE, which is ${formatMillis(first)}`)
  // A schedule holds the limit too, so replacing it would silently change how many calls are made.
  for (const name of base.schedule ? (["BASE", "CAP", "JITTER"] as const) : []) {
    if (texts[name].trim() !== "") refuse(name, "unset, because this policy's waits come from its own schedule")
  }
  if (problems.length > 0) return Effect.fail(new SourceError({ message: problems.join("\n") }))

  const backoff = first || cap || spread ? doubling(base, first, cap, spread) : undefined
  let policy = derive(base, { attempts, backoff })
  if (timeout)
    policy = derive(policy, {}, { attemptTimeout: Timers.attemptTimeout(timeout, base.guards.attemptTimeout?.retry) })
  if (deadline) policy = derive(policy, {}, { deadline: Timers.deadline(deadline) })
  return Effect.succeed(policyValue(policy))
}

/** `base`, with the settings that are found under a prefix. */
export const config = (given: string, base: Settings): Effect.Effect<Settings, ConfigError> => {
  // With "RETRY_", the provider would look for RETRY__ATTEMPTS and silently find nothing.
  const prefix = check.string("the prefix of Policy.config", given).replace(/_$/, "")
  if (prefix === "") check.refuse("the prefix of Policy.config", given, 'a name, such as "RETRY"', RangeError)
  const text = (name: Name): Effect.Effect<string, SourceError> =>
    Effect.map(
      ConfigProvider.use((provider) => provider.load([prefix, name])),
      (node) => node?.value ?? ""
    )
  const texts = Effect.all({
    ATTEMPTS: text("ATTEMPTS"),
    TIMEOUT: text("TIMEOUT"),
    DEADLINE: text("DEADLINE"),
    BASE: text("BASE"),
    CAP: text("CAP"),
    JITTER: text("JITTER")
  })
  return texts.pipe(
    Effect.flatMap((found) => load(prefix, base, found)),
    Effect.mapError(configError)
  )
}
