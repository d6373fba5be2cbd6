// The engine's internal form of a policy, and the one place where a policy's options are checked.
import type * as Classifier from "@reprise/schedules/Classifier"
import type * as Termination from "@reprise/schedules/Termination"
import { type AnySchedule, check, writeRuleOf } from "@reprise/schedules/internal"
import { isSchedule } from "effect/Schedule"
import type { Monitor } from "../monitors/public.ts"
import type { Guards } from "./guards.ts"
import type { Upcoming } from "./public.ts"

/** Marks a policy that has piped steps. A spread copies the mark, so `checkParts` can refuse the copy. */
export const HasSteps = /* @__PURE__ */ Symbol.for("@reprise/steps")

/** The options of a policy, without their types. */
export interface Parts {
  readonly [HasSteps]?: true
  readonly name?: string | undefined
  readonly attempts?: number | undefined
  readonly termination?: Termination.Termination | undefined
  readonly backoff?: AnySchedule | undefined
  readonly schedule?: AnySchedule | undefined
  readonly retryOn?: Classifier.Classifier | undefined
  readonly retryOnResult?: Classifier.Classifier | undefined
  readonly monitor?: Monitor | undefined
  readonly beforeRetry?: ((upcoming: Upcoming) => unknown) | undefined
  readonly repeatWrites?: boolean | undefined
}

/** Marks a public policy. */
export const TypeId = "~reprise/Policy"

/** The guards of a policy with no piped step. */
export const noGuards: Guards = {}

/** Checked options, and the piped steps. Each run takes any option that is `undefined` from the defaults. */
export interface Settings extends Parts {
  readonly guards: Guards
  /** True if nothing judges, times or is told of a first success. It is worked out once, because every run asks. */
  readonly isPlain: boolean
}

const none: Settings = { guards: noGuards, isPlain: true }

/** Copies `base` with some options or guards replaced. The caller must have checked them. */
export const derive = (base: Settings, parts: Parts, guards?: Guards): Settings => ({
  name: parts.name ?? base.name,
  attempts: parts.attempts ?? base.attempts,
  termination: parts.termination ?? base.termination,
  backoff: parts.schedule ? undefined : (parts.backoff ?? base.backoff),
  schedule: parts.backoff ? undefined : (parts.schedule ?? base.schedule),
  retryOn: parts.retryOn ?? base.retryOn,
  retryOnResult: parts.retryOnResult ?? base.retryOnResult,
  monitor: parts.monitor ?? base.monitor,
  beforeRetry: parts.beforeRetry ?? base.beforeRetry,
  repeatWrites: parts.repeatWrites ?? base.repeatWrites,
  guards: guards ? { ...base.guards, ...guards } : base.guards,
  isPlain:
    !guards &&
    base.guards === noGuards &&
    !(parts.monitor ?? base.monitor ?? parts.retryOnResult ?? base.retryOnResult) &&
    (parts.repeatWrites ?? base.repeatWrites) !== false &&
    !writeRuleOf(parts.retryOn ?? base.retryOn)
})

/** Whether a value is a policy. */
export const isPolicy = (value: unknown): value is Settings => Object(value)[TypeId] !== undefined

const optionNames = [
  "name",
  "attempts",
  "termination",
  "backoff",
  "schedule",
  "retryOn",
  "retryOnResult",
  "monitor",
  "beforeRetry",
  "repeatWrites"
]

/** Checks a policy's options, and throws if one is invalid. */
export const checkParts = (owner: string, options: unknown, known: ReadonlyArray<string> = optionNames): Parts => {
  // Each part is checked below.
  const parts = check.options(owner, options, known) as Parts
  // Dropping the steps would silently lose a guard. Keeping them could raise an error that the type no longer lists.
  if (parts[HasSteps]) throw new TypeError("a policy with piped steps cannot be used as options; use Policy.extend")
  if (parts.name !== undefined) check.string("name", parts.name)
  if (parts.attempts !== undefined) check.count("attempts", parts.attempts, 1)
  if (parts.termination !== undefined) check.func("termination", parts.termination)
  if (parts.backoff !== undefined) check.schedule("backoff", parts.backoff)
  if (parts.schedule !== undefined) check.schedule("schedule", parts.schedule)
  if (parts.retryOn !== undefined) check.func("retryOn", parts.retryOn)
  if (parts.retryOnResult !== undefined) check.func("retryOnResult", parts.retryOnResult)
  if (parts.monitor !== undefined) check.func("monitor", parts.monitor)
  if (parts.beforeRetry !== undefined) check.func("beforeRetry", parts.beforeRetry)
  if (parts.repeatWrites !== undefined) check.oneOf("repeatWrites", parts.repeatWrites, [true, false])
  if (parts.backoff && parts.schedule) throw new TypeError("schedule takes the place of backoff, so give only one")
  return parts
}

/** Converts a runner's argument to settings. It may be a policy, options, a bare Schedule, or nothing. */
export const settingsOf = (input: unknown = {}): Settings =>
  isPolicy(input) ? input : derive(none, isSchedule(input) ? { schedule: input } : checkParts("a policy", input))

/** Like `settingsOf`, for a runner that must refuse hedging or `retryOnResult`. Each is given with the reason why. */
export const settingsFor = (
  runner: string,
  input: unknown,
  why: { hedge: string; retryOnResult?: string }
): Settings => {
  const policy = settingsOf(input)
  if (policy.guards.hedge) throw new TypeError(`${runner} cannot hedge: ${why.hedge}`)
  if (policy.retryOnResult && why.retryOnResult)
    throw new TypeError(`${runner} cannot use retryOnResult: ${why.retryOnResult}`)
  return policy
}
