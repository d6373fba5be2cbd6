// The runner for Streams. An attempt is one subscription to the source, and the consumer's pulls drive the engine.
import { check, typed, type Work } from "@reprise/schedules/internal"
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Pull from "effect/Pull"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Outcome } from "../../Event.ts"
import { withAttempt } from "../engine/attemptContext.ts"
import { withoutRetry } from "../engine/judge.ts"
import type { Run } from "../engine/run.ts"
import { admit, begin, close, pause, reportHealth, startAttempt, take } from "../engine/steps.ts"
import { type Judge, type Judgement, valueOf } from "../engine/task.ts"
import { instant, since } from "../engine/time.ts"
import { thrownBy } from "../monitors/text.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { Write } from "../writes/write.ts"

type Elements = Stream.Stream<unknown, unknown>
type Chunk = NonEmptyReadonlyArray<unknown>

/** A stream, or a function that resumes one. */
export type Source = Elements | ((last: Option.Option<unknown>) => Elements)

/** The checked options of `Retry.stream`. */
export interface StreamSettings {
  /** The limits and the backoff are reset once the consumer has waited this many milliseconds on one subscription. */
  readonly resetAfter: number
  /** Whether an element resets the limits and the backoff. */
  readonly isProgress: ((element: unknown) => boolean) | undefined
  readonly untilFirstElement: boolean
}

/** Checks the options of `Retry.stream`. */
export const streamSettingsOf = (options: {
  readonly resetAfter?: unknown
  readonly resetOnElement?: boolean | ((element: unknown) => boolean) | undefined
  readonly untilFirstElement?: boolean | undefined
}): StreamSettings => {
  const known = ["resetAfter", "resetOnElement", "untilFirstElement"]
  const {
    resetAfter = Infinity,
    resetOnElement = false,
    untilFirstElement = false
  } = check.options("Retry.stream", options, known)
  if (typeof resetOnElement !== "function") check.oneOf("resetOnElement", resetOnElement, [true, false])
  return {
    resetAfter: check.bound("resetAfter", resetAfter),
    isProgress: resetOnElement === true ? () => true : resetOnElement || undefined,
    untilFirstElement: check.oneOf("untilFirstElement", untilFirstElement, [true, false])
  }
}

interface Subscription {
  readonly attempt: Attempt
  readonly scope: Scope.Closeable
  /** Milliseconds spent in its pulls. Time between pulls is left out, as it says nothing about the source's health. */
  lasted: number
  hasDelivered: boolean
  hasProgressed: boolean
  /** How it ended. */
  exit?: Outcome
  /** The fiber that closes its scope. */
  releasing?: Fiber.Fiber<void>
}

/** Closes the scope of a subscription that has ended, unless that has begun already. */
const startRelease = (subscription: Subscription, exit: Outcome, context: Context.Context<never>): void => {
  subscription.releasing ??= Effect.runForkWith(context)(Scope.close(subscription.scope, exit))
}

/** Waits for a release that has begun. */
const released = (subscription: Subscription | undefined): Effect.Effect<void> =>
  subscription?.releasing ? Effect.uninterruptible(Fiber.join(subscription.releasing)) : Effect.void

/** Releases a subscription that has ended. */
const release = (subscription: Subscription | undefined): Effect.Effect<void> =>
  Effect.withFiber(({ context }) => {
    if (subscription?.exit) startRelease(subscription, subscription.exit, context)
    return released(subscription)
  })

/** The state of a retried stream while one consumer reads it. */
class Consumption {
  /** What the consumer's next pull does. */
  next: Work<Chunk> = Cause.done()
  readonly #source: Source
  readonly #settings: StreamSettings
  /** Owns the current subscription, or the wait before the next one. */
  readonly #scope = Scope.makeUnsafe()
  readonly #run: Run
  #last = Option.none<unknown>()
  #subscription: Subscription | undefined
  #isClosed = false
  /**
   * Set once an `untilFirstElement` stream has delivered an element, so that enclosing runs do not restart it either.
   */
  #write: Write | undefined
  /** The fiber that sends the last event, if the stream did not wait for it. */
  #closing: Fiber.Fiber<void> | undefined

  constructor(source: Source, policy: Settings, settings: StreamSettings, context: Context.Context<never>) {
    this.#source = source
    this.#settings = settings
    // Release a failed subscription before the policy's callbacks run. They may need what it holds, such as a pool's
    // only connection.
    const cleanUp = Effect.suspend(() => release(this.#subscription))
    const review = (outcome: Outcome, judge: Judge): Judgement => {
      const judgement = judge(outcome)
      if (!this.#write || outcome._tag === "Success") return judgement
      this.#write.fail(thrownBy(outcome.cause))
      return withoutRetry(judgement)
    }
    this.#run = begin({ cleanUp, review }, policy, context)
    this.#run.timer?.ifIdleAtDeadline((outcome) => {
      if (this.#subscription) startRelease(this.#subscription, outcome, context)
    })
  }

  /** Makes the first subscription. A consumer that closes `outer` early cancels the run. */
  open(outer: Scope.Scope): Work {
    const { context, timer } = this.#run
    const cancel = Effect.suspend(() => this.#close(Exit.interrupt()))
    const stop = (exit: Outcome): Effect.Effect<void> => {
      timer?.callOff()
      this.#write?.end(Exit.hasInterrupts(exit))
      // A release that began at the deadline may still be running.
      const isStillReleasing = this.#subscription?.releasing && !this.#subscription.releasing.pollUnsafe()
      return Scope.close(this.#scope, exit).pipe(
        Effect.ensuring(isStillReleasing ? released(this.#subscription) : Effect.void),
        Effect.ensuring(Effect.provideContext(cancel, context)),
        Effect.ensuring(Effect.suspend(() => (this.#closing ? Fiber.join(this.#closing) : Effect.void)))
      )
    }
    const admitted = Effect.flatMap(Scope.addFinalizerExit(outer, stop), () => admit(this.#run) ?? Effect.void)
    return Effect.flatMap(admitted, () => {
      const refusal = this.#run.end?.result
      return refusal ? Effect.andThen(this.#close(refusal), refusal) : this.#subscribe()
    })
  }

  /** Opens a subscription. If that fails, the next pull reports the failure. */
  #subscribe(): Work {
    const attempt = startAttempt(this.#run)
    const subscription = {
      attempt,
      scope: Scope.forkUnsafe(this.#scope),
      lasted: 0,
      hasDelivered: false,
      hasProgressed: false
    }
    this.#subscription = subscription
    const open = Effect.suspend(() => {
      const elements = typeof this.#source === "function" ? this.#source(this.#last) : this.#source
      return Channel.toPullScoped(elements.channel, subscription.scope)
    })
    const opened = Effect.matchCause(this.#within(subscription, open), {
      onSuccess: (pull) => this.#pullFrom(subscription, this.#within(subscription, pull)),
      onFailure: (cause) => this.#pullFrom(subscription, Effect.failCause(cause))
    })
    // Set `next` now, so that if this pull is interrupted the following one opens the subscription.
    this.next = Effect.flatMap(opened, () => this.next)
    return opened
  }

  /** Closes the run and sends its last event, unless that has been done. */
  #close(exit: Outcome): Effect.Effect<void> {
    if (this.#isClosed) return Effect.void
    this.#isClosed = true
    this.#write?.end(false)
    const closing = close(this.#run, exit)
    if (!closing) return Effect.void
    if (this.#subscription?.releasing) return Effect.uninterruptible(closing)
    // The subscription stays open until the consumer's scope closes, and a monitor may need what it holds. So send the
    // event in the background, and wait for it when that scope closes.
    return Effect.withFiber(({ context }) => {
      this.#closing = Effect.runForkWith(context)(closing)
      return Effect.void
    })
  }

  /**
   * Runs the opening or a pull of a subscription as part of its attempt, under the run's timer, and adds to `lasted`.
   */
  #within<A>(subscription: Subscription, work: Work<A>): Work<A> {
    const { within } = this.#run.link
    const timed = this.#timed(subscription, work)
    return within ? typed(Effect.withFiber((fiber) => within.around(() => timed, fiber))) : timed
  }

  #timed<A>(subscription: Subscription, work: Work<A>): Work<A> {
    const { clock, link, timer } = this.#run
    // A consumer pulls with the same context every time, so the attempt's is made once.
    let outside: Context.Context<never> | undefined
    let inside = this.#run.context
    const shown = Effect.updateContext(work, (context: Context.Context<never>) => {
      if (context !== outside) inside = withAttempt((outside = context), subscription.attempt, link)
      return inside
    })
    const timed: Work<A> = timer ? typed(Effect.suspend(() => Effect.flatten(timer.pull(shown)))) : shown
    if (this.#settings.resetAfter === Infinity) return timed
    return Effect.suspend(() => {
      if (subscription.lasted >= this.#settings.resetAfter) return timed
      const start = instant(clock)
      return Effect.onExitPrimitive(timed, (exit) => {
        if (!this.#wouldResetBySilence(exit)) subscription.lasted += since(clock, start)
        return undefined
      })
    })
  }

  /**
   * Whether a pull hit a timeout that is at least `resetAfter` long. That time must not count toward `resetAfter`, or a
   * dead source would be retried for ever.
   */
  #wouldResetBySilence(exit: Outcome): boolean {
    const { policy, timer } = this.#run
    if (exit._tag === "Success" || timer?.limitOf(valueOf(exit)) === undefined) return false
    return (policy.guards.attemptTimeout?.millis ?? 0) >= this.#settings.resetAfter
  }

  #pullFrom(subscription: Subscription, pull: Work<Chunk>): void {
    const { permits } = this.#run
    const { isProgress, untilFirstElement } = this.#settings
    const note = (chunk: Chunk): Chunk => {
      // A subscription can last for days, so tell the budget at the first element that the dependency works.
      if (!subscription.hasDelivered) reportHealth(this.#run, subscription.attempt, "progress")
      subscription.hasDelivered = true
      if (untilFirstElement && !this.#write) (this.#write = new Write(this.#run, true)).send()
      if (isProgress) subscription.hasProgressed ||= chunk.some((element) => isProgress(element))
      this.#last = Option.some(chunk.at(-1))
      return chunk
    }
    const needsNotes = permits.length > 0 || isProgress || untilFirstElement || typeof this.#source === "function"
    this.next = Effect.catchCause(needsNotes ? Effect.map(pull, note) : pull, (cause) =>
      this.#ended(subscription, cause)
    )
  }

  /**
   * Handles the end of a subscription in its own fiber, so that an interrupted pull neither repeats nor loses that
   * work.
   */
  #ended(subscription: Subscription, cause: Cause.Cause<unknown>): Work<Chunk> {
    const recovery = Effect.forkIn(this.#recover(subscription, cause), this.#scope, { startImmediately: true })
    const started = Effect.map(recovery, (fiber) => {
      const recovered = Effect.onInterrupt(Fiber.join(fiber), () => released(subscription))
      this.next = Effect.flatMap(recovered, (last) => this.#continueOrEnd(last))
    })
    return Effect.flatMap(Effect.uninterruptible(started), () => this.next)
  }

  /**
   * Reports a subscription's outcome, and waits for the retry. If there is no retry, returns the cause that ends the
   * stream.
   */
  #recover(subscription: Subscription, cause: Cause.Cause<unknown>): Work<Cause.Cause<unknown> | undefined> {
    const run = this.#run
    const exit = Pull.doneExitFromCause(cause)
    subscription.exit = exit
    // Unless it is retried, the first subscription stays open until the consumer's scope closes, as it would without
    // retries. A later one is released when it ends, as under `Stream.retry`.
    const isFirst = run.calls === 1 && !subscription.releasing
    const outcome = Effect.exit(isFirst ? exit : Effect.andThen(release(subscription), exit))

    const paused = Effect.flatMap(outcome, (taken) => {
      take(run, subscription.attempt, taken)
      if (run.end) return Effect.void
      if (this.#wasHealthy(subscription)) run.restart()
      return pause(run)
    })
    return Effect.flatMap(paused, () => {
      const result = run.end?.result
      if (!result) return Effect.undefined
      const isUntouched = result._tag === "Success" || (isFirst && result === exit)
      return Effect.as(this.#close(result), isUntouched ? cause : result.cause)
    })
  }

  #wasHealthy({ hasProgressed, lasted }: Subscription): boolean {
    return lasted >= this.#settings.resetAfter || hasProgressed
  }

  #continueOrEnd(last: Cause.Cause<unknown> | undefined): Work<Chunk> {
    if (!last) return Effect.flatMap(this.#subscribe(), () => this.next)
    this.next = Effect.failCause(last)
    return this.next
  }
}

/** Subscribes again to a stream that fails. */
export const stream = (source: Source, policy: Settings, settings: StreamSettings): Elements =>
  Stream.fromChannel(
    Channel.fromTransform((_, scope) =>
      Effect.withFiber(({ context }) => {
        const consumption = new Consumption(source, policy, settings, context)
        return Effect.as(
          consumption.open(scope),
          Effect.suspend(() => consumption.next)
        )
      })
    )
  )
