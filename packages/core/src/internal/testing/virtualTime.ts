// A clock that jumps to its next timer whenever every fiber is waiting. Effect's TestClock moves only when it is told to.
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { MixedScheduler, Scheduler } from "effect/Scheduler"
import { liveClock } from "../engine/time.ts"
import { TimerHeap } from "./timerHeap.ts"

/** Runs an effect on virtual time, which starts at the current clock's time. */
export const onVirtualTime = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.clockWith((outer) => {
    const real = new MixedScheduler()
    const [work, idle] = [real.makeDispatcher(), real.makeDispatcher()]
    const timers = new TimerHeap()
    let now = outer.currentTimeNanosUnsafe()
    // Start monotonic time at zero, so that its rounding does not depend on today's date.
    const origin = outer === liveClock ? now : 0n
    let [busy, checking, over] = [0, false, false]

    // Each check is a separate task, so that Promises which are ready can settle before time advances.
    const advanceWhenIdle = (): void => {
      if (checking || over || !timers.soonest) return
      checking = true
      idle.scheduleTask(() => {
        checking = false
        const timer = busy === 0 ? timers.soonest : undefined
        if (timer) timers.remove(timer)
        if (timer && timer.at > now) now = timer.at
        timer?.wake()
        advanceWhenIdle()
      }, 0)
    }

    const sleep = (duration: Duration.Duration): Effect.Effect<void> =>
      Effect.callback((resume) => {
        if (!Duration.isFinite(duration)) return undefined
        const timer = timers.add(now + Duration.toNanosUnsafe(duration), () => resume(Effect.void))
        advanceWhenIdle()
        return Effect.sync(() => timers.remove(timer))
      })

    const nanos = (): bigint => now
    const monotonic = (): bigint => now - origin
    const millis = (): number => Number(now / 1000n) / 1000
    const clock = {
      currentTimeMillisUnsafe: millis,
      currentTimeMillis: Effect.sync(millis),
      currentTimeNanosUnsafe: nanos,
      currentTimeNanos: Effect.sync(nanos),
      monotonicTimeNanosUnsafe: monotonic,
      monotonicTimeNanos: Effect.sync(monotonic),
      sleep,
      // For `Retry.sync`, which moves a test clock itself.
      adjust: (duration: Duration.Input) => Effect.sync(() => void (now += Duration.toNanosUnsafe(duration)))
    }

    const scheduler: Scheduler = {
      executionMode: "async",
      shouldYield: (fiber) => real.shouldYield(fiber),
      makeDispatcher: () => ({
        flush: () => work.flush(),
        scheduleTask: (task, priority) => {
          busy++
          work.scheduleTask(() => {
            busy--
            task()
          }, priority)
        }
      })
    }

    return effect.pipe(
      Effect.provideContext(Context.make(Clock, clock).pipe(Context.add(Scheduler, scheduler))),
      Effect.ensuring(Effect.sync(() => (over = true)))
    )
  })
