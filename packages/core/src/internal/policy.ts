// A policy as the engine sees it, and the one place where options are checked.
import type { Classifier, Termination } from "@reprise/schedules"
import { type AnySchedule, check } from "@reprise/schedules/internal"
import * as Pipeable from "effect/Pipeable"
import { hasProperty } from "effect/Predicate"
import { isSchedule } from "effect/Schedule"
import type { Monitor } from "../Monitor.ts"
import { describe } from "./describe.ts"
import type { Guards } from "./seams.ts"

/** The options of a policy, without their types. */
export interface Parts {
  readonly name?: string | undefined
  readonly attempts?: number | undefined
  readonly termination?: Termination.Termination | undefined
  readonly backoff?: AnySchedule | undefined
  readonly schedule?: AnySchedule | undefined
  readonly retryOn?: Classifier.Classifier | undefined
  readonly retryOnResult?: Classifier.Classifier | undefined
  readonly monitor?: Monitor | undefined
}

const TypeId = "~reprise/Policy"

/** The guards of a policy with no piped step. */
export const noGuards: Guards = {}

/** What is behind the public `Policy`. A part left `undefined` is looked up in the defaults by each run. */
export class Settings extends Pipeable.Class implements Parts {
  readonly name: Parts["name"]
  readonly attempts: Parts["attempts"]
  readonly termination: Parts["termination"]
  readonly backoff: Parts["backoff"]
  readonly schedule: Parts["schedule"]
  readonly retryOn: Parts["retryOn"]
  readonly retryOnResult: Parts["retryOnResult"]
  readonly monitor: Parts["monitor"]
  readonly guards: Guards

  /** `parts` replace those of `base`. They must have been checked. */
  constructor(parts: Parts, base: Parts = parts, guards: Guards = noGuards) {
    super()
    this.name = parts.name ?? base.name
    this.attempts = parts.attempts ?? base.attempts
    this.termination = parts.termination ?? base.termination
    this.backoff = parts.schedule ? undefined : (parts.backoff ?? base.backoff)
    this.schedule = parts.backoff ? undefined : (parts.schedule ?? base.schedule)
    this.retryOn = parts.retryOn ?? base.retryOn
    this.retryOnResult = parts.retryOnResult ?? base.retryOnResult
    this.monitor = parts.monitor ?? base.monitor
    this.guards = guards
  }

  get [TypeId](): true {
    return true
  }

  /** A copy with other parts or guards. */
  with(parts: Parts, guards?: Guards): Settings {
    return Object.freeze(new Settings(parts, this, guards ? { ...this.guards, ...guards } : this.guards))
  }

  override toString(): string {
    return describe(this)
  }
}

/** Whether a value is a policy. */
export const isPolicy = (value: unknown): value is Settings => hasProperty(value, TypeId)

const optionNames = ["name", "attempts", "termination", "backoff", "schedule", "retryOn", "retryOnResult", "monitor"]

/** Refuses bad options. */
export const checkParts = (owner: string, options: unknown, known: ReadonlyArray<string> = optionNames): Parts => {
  // Each part is checked below.
  const parts = check.options(owner, options, known) as Parts
  if (parts.name !== undefined) check.string("name", parts.name)
  if (parts.attempts !== undefined) check.count("attempts", parts.attempts, 1)
  if (parts.termination !== undefined) check.func("termination", parts.termination)
  if (parts.backoff !== undefined) check.schedule("backoff", parts.backoff)
  if (parts.schedule !== undefined) check.schedule("schedule", parts.schedule)
  if (parts.retryOn !== undefined) check.func("retryOn", parts.retryOn)
  if (parts.retryOnResult !== undefined) check.func("retryOnResult", parts.retryOnResult)
  if (parts.monitor !== undefined) check.func("monitor", parts.monitor)
  if (parts.backoff && parts.schedule) throw new TypeError("schedule takes the place of backoff, so give only one")
  return parts
}

/** What every runner takes: a policy, options, a bare Schedule, or nothing. */
export const settingsOf = (input: unknown = {}): Settings =>
  isPolicy(input) ? input : new Settings(isSchedule(input) ? { schedule: input } : checkParts("a policy", input))
