// A clock that jumps to its next timer whenever every fiber is waiting. Effect's TestClock moves only when it is told to.
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { MixedScheduler, Scheduler } from "effect/Scheduler"

interface Timer {
  readonly at: bigint
  readonly wake: () => void
}

/** Runs an effect on virtual time, which starts at the current clock's time. */
export const onVirtualTime = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.clockWith((outer) => {
    const real = new MixedScheduler()
    const [work, idle] = [real.makeDispatcher(), real.makeDispatcher()]
    /** Soonest first, and in the order they were set. */
    const timers: Array<Timer> = []
    let now = outer.currentTimeNanosUnsafe()
    let [busy, checking, over] = [0, false, false]

    // Each check is a task of its own, so that Promises which are ready settle before time moves.
    const advanceWhenIdle = (): void => {
      if (checking || over || timers.length === 0) return
      checking = true
      idle.scheduleTask(() => {
        checking = false
        const timer = busy === 0 ? timers.shift() : undefined
        if (timer && timer.at > now) now = timer.at
        timer?.wake()
        advanceWhenIdle()
      }, 0)
    }

    const sleep = (duration: Duration.Duration): Effect.Effect<void> =>
      Effect.callback((resume) => {
        if (!Duration.isFinite(duration)) return undefined
        const timer = { at: now + Duration.toNanosUnsafe(duration), wake: () => resume(Effect.void) }
        timers.splice(timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer)
        advanceWhenIdle()
        return Effect.sync(() => {
          const index = timers.indexOf(timer)
          if (index >= 0) timers.splice(index, 1)
        })
      })

    const nanos = (): bigint => now
    const millis = (): number => Number(now / 1000n) / 1000
    const clock = {
      currentTimeMillisUnsafe: millis,
      currentTimeMillis: Effect.sync(millis),
      currentTimeNanosUnsafe: nanos,
      currentTimeNanos: Effect.sync(nanos),
      monotonicTimeNanosUnsafe: nanos,
      monotonicTimeNanos: Effect.sync(nanos),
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
