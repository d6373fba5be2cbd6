// `Retry.within`: gives a deadline, a signal and services to every run that starts inside an async function.
import { check, field, formatMillis, type Work } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import { DeadlineExceededError } from "../../Errors.ts"
import type { Outcome, Reason } from "../../Event.ts"
import { callInside, encloseCaller, useAsyncStorage } from "../engine/enclosing.ts"
import { type Link, outward, unlink } from "../engine/link.ts"
import type { Run } from "../engine/run.ts"
import { valueOf } from "../engine/task.ts"
import { instant, since } from "../engine/time.ts"
import { onAbort } from "../guards/signals.ts"
import { stopOn } from "../guards/stop.ts"
import { deadline } from "../guards/timer.ts"
import type { Permits } from "../policy/permits.ts"
import { derive, type Settings } from "../policy/settings.ts"
import type { TimeLeft } from "../policy/timer.ts"
import type { Within } from "../policy/within.ts"
import { checkOptions } from "./options.ts"
import type { WithinOptions } from "./public.ts"

/** The latest real error of the runs inside each link. A run that is cut short may have had none of its own. */
const latestErrors = /* @__PURE__ */ new WeakMap<Link, unknown>()

/** The policies whose types do not show a `DeadlineExceededError`. */
const untyped = /* @__PURE__ */ new WeakSet<Settings>()

const isDeadlineError = (error: unknown): error is DeadlineExceededError =>
  field(error, "_tag") === "DeadlineExceededError"

class Limits implements Within {
  readonly context: Context.Context<never>
  readonly signals: ReadonlyArray<AbortSignal>
  readonly timeLeft: () => number

  constructor({ context, deadline: given = Infinity, signal }: WithinOptions, outer: Within | null | undefined) {
    const millis = check.duration("deadline", given, "a duration", (n) => !Number.isNaN(n))
    this.context = Context.merge(outer?.context ?? Context.empty(), context ?? Context.empty())
    this.signals = [...(outer?.signals ?? []), ...(signal ? [signal] : [])]
    const clock = Context.get(this.context, Clock)
    const startedAt = instant(clock)
    this.timeLeft = () => Math.min(millis - since(clock, startedAt), outer?.timeLeft() ?? Infinity)
  }

  #aborted(): AbortSignal | undefined {
    return this.signals.find((signal) => signal.aborted)
  }

  policyFor(policy: Settings, outerTime: TimeLeft | undefined): Settings {
    const { attemptTimeout, deadline: own, throttle } = policy.guards
    const outerLeft = outerTime?.({ skipped: 0 }) ?? Infinity
    const left = Math.max(0, this.timeLeft())
    // An enclosing run reads the clock a moment apart, hence the margin.
    const isCovered = left >= (own?.millis ?? Infinity) || outerLeft <= left + 1
    const guard = { ...deadline(left), keepsChildren: !own && !attemptTimeout }
    const bound = derive(policy, {}, isCovered ? undefined : { deadline: guard })
    if (!own && !throttle) untyped.add(bound)
    return bound
  }

  servicesFor(own: Context.Context<never>): Context.Context<never> {
    return Context.merge(this.context, own)
  }

  permitsFor(run: Run): Array<Permits> {
    const isLate = (): boolean => run.calls === 0 && this.timeLeft() <= 0
    const isAborted = (): boolean => this.#aborted() !== undefined
    const own: Permits = {
      request: () => (this.timeLeft() <= 0 ? "deadline" : undefined),
      wait: (before) => {
        if (run.calls === 0 && isAborted()) return Effect.succeed("total")
        return isLate() ? Effect.succeed("deadline") : before
      },
      finish: (attempt, health) => {
        const error = valueOf(run.latest)
        if (!attempt || health === "abandoned" || run.end?.ending === "Succeeded" || isDeadlineError(error)) return
        if (health !== "progress") for (const link of outward(run.link)) latestErrors.set(link, error)
      },
      errorFor: (reason) => (isLate() || isAborted() ? this.#refusal(run, reason) : undefined)
    }
    // The runners cancel Promises and Effects when a signal aborts. For the others, it ends the retries.
    return [own, ...this.signals.flatMap((signal) => stopOn(signal)?.permits(run) ?? [])]
  }

  #refusal(run: Run, reason: Reason): unknown {
    const aborted = this.#aborted()
    if (aborted && reason === "total") return aborted.reason
    const cause = outward(run.link).reduce<unknown>((found, link) => found ?? latestErrors.get(link), undefined)
    const message = `not started, as the deadline passed ${formatMillis(-this.timeLeft())} ago`
    return new DeadlineExceededError({ message, deadline: 0, cause })
  }

  resultOf(run: Run, result: Outcome): Outcome {
    const error = valueOf(result)
    const isCut = run.timer?.limitOf(error) === "deadline"
    if (isCut && isDeadlineError(error)) Object.assign(error, { cause: error.cause ?? latestErrors.get(run.link) })
    const isAborted = this.signals.some((signal) => signal.aborted && signal.reason === error)
    const isOurs = run.calls === 0 ? isAborted || untyped.has(run.policy) : isCut && untyped.has(run.policy)
    // An Effect's type does not list these errors, so they must be defects. A Promise rejects with them either way.
    return isOurs && result._tag === "Failure" && run.link.kind !== "promise" ? Exit.die(error) : result
  }

  onAbort(callback: (reason: unknown) => void): () => void {
    const stops = this.signals.map((signal) => onAbort(signal, () => callback(signal.reason)))
    const aborted = this.#aborted()
    if (aborted) callback(aborted.reason)
    return () => stops.forEach((stop) => stop())
  }

  around(attempts: () => Work, fiber: Fiber<unknown, unknown>): Work {
    let stop: (() => void) | undefined
    const listening = Effect.suspend(() => {
      stop = this.onAbort(() => fiber.interruptUnsafe())
      return attempts()
    })
    const whole = Effect.onExitPrimitive(listening, () => {
      stop?.()
      return undefined
    })
    return Effect.updateContext(whole, (own: Context.Context<never>) => this.servicesFor(own))
  }
}

/** Calls a function so that every run inside it has these limits and services. */
export const within = async (options: WithinOptions, fn: () => unknown): Promise<unknown> => {
  checkOptions("Retry.within", options, ["deadline", "signal", "context"])
  check.func("what Retry.within calls", fn)
  useAsyncStorage("Retry.within")
  const link = encloseCaller(options.context)
  link.within = new Limits(options, link.within)
  link.followsAwait = true
  try {
    return await callInside(link, () => fn(), undefined)
  } finally {
    unlink(link)
  }
}
