// A policy as the engine sees it, and the one place where options are checked.
import type * as Classifier from "@reprise/schedules/Classifier"
import type * as Termination from "@reprise/schedules/Termination"
import { type AnySchedule, check, writeRuleOf } from "@reprise/schedules/internal"
import { hasProperty } from "effect/Predicate"
import { isSchedule } from "effect/Schedule"
import type { Monitor } from "../monitors/public.ts"
import type { Guards } from "./guards.ts"
import type { Upcoming } from "./public.ts"

/** Marks a policy that has piped steps, and so a spread of one. */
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
}

/** Marks a public policy. */
export const TypeId = "~reprise/Policy"

/** The guards of a policy with no piped step. */
export const noGuards: Guards = {}

/** Checked parts, and the piped steps. A part left `undefined` is looked up in the defaults by each run. */
export interface Settings extends Parts {
  readonly guards: Guards
}

const none: Settings = { guards: noGuards }

/** A copy with other parts or guards, which must have been checked. */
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
  guards: guards ? { ...base.guards, ...guards } : base.guards
})

/** Whether a policy has nothing that judges a first success, times it or is told of it. */
export const isPlain = (policy: Settings): boolean =>
  policy.guards === noGuards && !policy.monitor && !policy.retryOnResult && !writeRuleOf(policy.retryOn)

/** Whether a value is a policy. */
export const isPolicy = (value: unknown): value is Settings => hasProperty(value, TypeId)

const optionNames = [
  "name",
  "attempts",
  "termination",
  "backoff",
  "schedule",
  "retryOn",
  "retryOnResult",
  "monitor",
  "beforeRetry"
]

/** Refuses bad options. */
export const checkParts = (owner: string, options: unknown, known: ReadonlyArray<string> = optionNames): Parts => {
  // Each part is checked below.
  const parts = check.options(owner, options, known) as Parts
  // To drop the steps would lose a guard, and to keep them could let out an error that the type has lost.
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
  if (parts.backoff && parts.schedule) throw new TypeError("schedule takes the place of backoff, so give only one")
  return parts
}

/** What every runner takes: a policy, options, a bare Schedule, or nothing. */
export const settingsOf = (input: unknown = {}): Settings =>
  isPolicy(input) ? input : derive(none, isSchedule(input) ? { schedule: input } : checkParts("a policy", input))
