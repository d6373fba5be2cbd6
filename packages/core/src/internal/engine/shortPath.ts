// Where `Retry.run` starts. It calls `loop`, and the rest is an optimisation that you can skip on a first reading. If nothing watches a first success,
// the run begins only after a failure, which nearly halves the cost of the common case.
// A property test compares this with the full loop.
import { type Work, writeRuleOf } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import { isLogged } from "../monitors/log.ts"
import { CurrentDefaults } from "../policy/defaults.ts"
import type { Settings } from "../policy/settings.ts"
import { enclose, type Link, unlink } from "./link.ts"
import { enclosingOf } from "./enclosing.ts"
import { firstAttempt, withAttempt, withRunsOf } from "./attemptContext.ts"
import { loop, Loop } from "./loop.ts"
import { CurrentDeadlines, CurrentObserver } from "./references.ts"
import type { Run } from "./run.ts"
import { begin, startAttempt, take } from "./steps.ts"
import { instant } from "./time.ts"

const noTask = {}

/** Whether anything classifies, times or listens to a first attempt that succeeds. */
const watchesSuccess = (policy: Settings, fiber: Fiber<unknown, unknown>, outer: Link | undefined): boolean => {
  // Whether an enclosing deadline binds a run depends on when the run began.
  if (!policy.isPlain || (outer && fiber.getRef(CurrentDeadlines)) || fiber.getRef(CurrentObserver)) return true
  const { monitor, retryOn } = fiber.getRef(CurrentDefaults)
  return monitor !== undefined || writeRuleOf(retryOn) !== undefined || isLogged("Debug", fiber.cache.minimumLogLevel)
}

/** Retries an Effect whose runner has no hooks. */
export const retryEffect = (effect: Work, policy: Settings): Work =>
  Effect.withFiber((fiber) => {
    const { context } = fiber
    const link = enclose(enclosingOf(context))
    if (link.within || watchesSuccess(policy, fiber, link.outer))
      return loop(begin(noTask, policy, context, link), fiber, effect)
    const startedAt = instant(fiber.getRef(Clock))
    let inside = withAttempt(context, firstAttempt, link)
    link.fiberId = fiber.id
    fiber.setContext(inside)
    let run: Run | undefined
    let driver: Loop | undefined
    const retried = Effect.catchCause(effect, (cause) => {
      run = begin(noTask, policy, context, link, startedAt)
      driver = new Loop(fiber, effect, context, inside)
      // A waiting run would otherwise keep the first attempt's context in memory.
      inside = context
      take(run, startAttempt(run), Exit.failCause(cause))
      return driver.retry(run)
    })
    return Effect.onExitPrimitive(retried, (exit) => {
      if (run) return driver?.leave(run, exit)
      fiber.setContext(fiber.context === inside ? context : withRunsOf(fiber.context, context))
      return unlink(link)
    })
  })
