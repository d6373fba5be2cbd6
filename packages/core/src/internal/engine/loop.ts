// The retry loop for Effects. It runs in the caller's fiber.
// Each Effect built here costs about as much as all the plain code around it, so the loop builds as few as it can.
import type { Work } from "@reprise/schedules/internal"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import type { Outcome } from "../../Event.ts"
import type { Attempt } from "../policy/public.ts"
import { isWrite } from "../writes/doubt.ts"
import type { Link } from "./link.ts"
import { withAttempt, withRunsOf } from "./attemptContext.ts"
import type { Run } from "./run.ts"
import { admit, close, pause, startAttempt, take } from "./steps.ts"

/** The Effect of every attempt, or a function that builds each. That must not throw, or start the work itself. */
export type Call = Work | ((attempt: Attempt) => Work)

// A service's key is both an Effect and a function.
const isBuilder = (call: Call): call is Exclude<Call, Work> => typeof call === "function" && !Effect.isEffect(call)

/** Makes the attempts of a run that began in this fiber, and closes it. */
export const loop = (run: Run, fiber: Fiber<unknown, unknown>, call: Call): Work =>
  run.link.within?.around(() => attemptsOf(run, fiber, call), fiber) ?? attemptsOf(run, fiber, call)

const attemptsOf = (run: Run, fiber: Fiber<unknown, unknown>, call: Call): Work => {
  const driver = new Loop(fiber, call)
  // An interruption could come before the finalizer is in place, so a write must not be registered until then.
  const started = isWrite(run) ? Effect.suspend(() => driver.start(run)) : driver.start(run)
  return Effect.onExitPrimitive(started, (exit) => driver.leave(run, exit))
}

/** The steps of the loop, and the fiber's context in between. */
export class Loop {
  readonly #fiber: Fiber<unknown, unknown>
  readonly #call: Call
  /** The services of the caller. */
  readonly #context: Context.Context<never>
  /** The services that the latest attempt was given. */
  #inside: Context.Context<never> | undefined

  /** Pass `inside` if the fiber is in the first attempt already. */
  constructor(fiber: Fiber<unknown, unknown>, call: Call, context = fiber.context, inside?: Context.Context<never>) {
    this.#fiber = fiber
    this.#call = call
    this.#context = context
    this.#inside = inside
  }

  /** Waits for any queue, and then makes the first attempt. */
  start(run: Run): Work {
    const queued = admit(run)
    return queued ? Effect.flatMap(queued, () => this.next(run)) : this.next(run)
  }

  /** Makes the next attempt, with any hedged copies, unless the run has ended. */
  next(run: Run): Work {
    if (run.end) return run.end.result
    const attempt = startAttempt(run)
    const race = run.policy.guards.hedge?.race(run, attempt, (copy) => this.#outcomeOf(run, copy))
    if (race) return Effect.flatMap(race, () => this.retry(run))
    return Effect.flatMap(this.#outcomeOf(run, attempt), (outcome) => {
      take(run, attempt, outcome)
      return this.retry(run)
    })
  }

  /** Waits and goes round again, unless the run has ended. */
  retry(run: Run): Work {
    if (run.end) return run.end.result
    // The policy's callbacks can read the attempt, but their own writes, as for a token, are not a part of it.
    if (run.link.gate) this.#setContext(run.latestAttempt, { ...run.link, gate: undefined })
    return Effect.flatMap(pause(run, this), () => this.next(run))
  }

  /** Builds an attempt, and puts it in the fiber's context. The fiber must run or fork the result next. */
  #outcomeOf(run: Run, attempt: Attempt): Work<Outcome> {
    run.link.fiberId = this.#fiber.id
    this.#setContext(attempt, run.link)
    const work = isBuilder(this.#call) ? this.#call(attempt) : this.#call
    return run.timer?.attempt(work) ?? Effect.exit(work)
  }

  #setContext(attempt: Attempt, link: Link): void {
    this.#inside = withAttempt(this.#context, attempt, link)
    this.#fiber.setContext(this.#inside)
  }

  /** The policy's callbacks are done with the attempt. Without its context, a waiting run holds less memory. */
  beforeWait(): void {
    if (this.#fiber.context === this.#inside) this.#fiber.setContext((this.#inside = this.#context))
  }

  /**
   * Restores the caller's services, and closes the run. If there was no retry, any change that the attempt made to them
   * is kept, as it would be without the run around it.
   */
  leave(run: Run, exit: Outcome): Effect.Effect<void> | undefined {
    const now = this.#fiber.context
    const isRetried = run.calls > 1 || (run.latest && !run.end)
    this.#fiber.setContext(isRetried || now === this.#inside ? this.#context : withRunsOf(now, this.#context))
    return close(run, exit)
  }
}
