// What a run uses for the parts that its policy leaves out.
import * as Backoff from "@reprise/schedules/Backoff"
import * as Jitter from "@reprise/schedules/Jitter"
import type { AnySchedule } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import type { Parts } from "./settings.ts"

/** The default for each part of a policy. With no monitor, failures are logged at Debug. */
export interface Defaults extends Pick<Parts, "attempts" | "termination" | "retryOn" | "monitor"> {
  readonly backoff: AnySchedule
}

/** The defaults in force, which `Policy.defaults` replaces. */
export const CurrentDefaults = /* @__PURE__ */ Context.Reference<Defaults>("@reprise/core/Defaults", {
  defaultValue: () => ({
    attempts: 3,
    backoff: Jitter.equal(Backoff.capped(Backoff.fibonacci(100), 30_000))
  })
})

/** The `attempts` and `termination` that apply to a policy. Setting either, or a `schedule`, replaces both defaults. */
export const limitOf = (policy: Parts, defaults: Defaults): Pick<Parts, "attempts" | "termination"> =>
  (policy.attempts ?? policy.termination ?? policy.schedule) === undefined ? defaults : policy

/**
 * Marks a backoff that modifies the default backoff. The default can differ by context, so each run applies the change.
 */
export const FromDefault = /* @__PURE__ */ Symbol.for("@reprise/fromDefault")

type Marked = AnySchedule & { readonly [FromDefault]?: (backoff: AnySchedule) => AnySchedule }

/** The schedule that gives a policy's waits. */
export const backoffOf = (policy: Parts, defaults: Defaults): AnySchedule => {
  const own: Marked | undefined = policy.schedule ?? policy.backoff
  return own?.[FromDefault]?.(defaults.backoff) ?? own ?? defaults.backoff
}
