// The throttle: each attempt of a run takes a turn, and reports whether the service refused it.
import { check, formatMillis, hintOf, typed } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { DeadlineExceededError } from "../../Errors.ts"
import type { Reason } from "../../Event.ts"
import { keyed } from "../budget/keys.ts"
import { FOREVER, waitForPermit } from "../budget/queueing.ts"
import { missesDeadline } from "../engine/decision.ts"
import { outward } from "../engine/link.ts"
import { CurrentSkipsWaits } from "../engine/references.ts"
import type { Run } from "../engine/run.ts"
import { thenQueue } from "../engine/wait.ts"
import { valueOf } from "../engine/task.ts"
import { recordRate } from "../monitors/queueMetrics.ts"
import type { ThrottleGuard } from "../policy/guards.ts"
import type { Health, IsInTime, Refusals, TurnPermits, Waiting } from "../policy/permits.ts"
import type { Attempt } from "../policy/public.ts"
import { type Granted, STALLED, ThrottleLimiter } from "./limiter.ts"
import type { Throttle } from "./public.ts"

interface Settings {
  readonly wait: number
  readonly maxWaiting: number
  readonly when: (failure: unknown) => boolean
}

const TypeId = "~reprise/Throttle"
const SWEEP_EVERY = 60_000

/** Makes a throttle. */
export const adaptiveThrottle = (settings: Settings): Throttle =>
  keyed<ThrottleLimiter, Throttle>(
    {
      makeLimiter: () => new ThrottleLimiter(settings.wait),
      isIdle: (limiter, clock) => limiter.isIdle(clock),
      sweepEvery: SWEEP_EVERY,
      sweepsOnTimer: false
    },
    (limiterOf, forKey) => {
      const guard: ThrottleGuard = {
        text: "adaptive throttle",
        permits: (run: Run, refusals?: Refusals) => new Turns(run, settings, limiterOf, refusals),
        forKey: (key) => guardOf(forKey(key))
      }
      return { [TypeId]: { guard, forKey } }
    }
  )

const partsOf = (throttle: Throttle): { guard: ThrottleGuard; forKey: (key: string) => Throttle } =>
  typed(throttle?.[TypeId] ?? check.refuse("throttle", throttle, "a Throttle, from Throttle.adaptive()"))

/** Returns a throttle's guard, or throws if the value is not a throttle. */
export const guardOf = (throttle: Throttle): ThrottleGuard => partsOf(throttle).guard

/** The throttle for one key. */
export const throttleFor = (throttle: Throttle, key: string): Throttle => partsOf(throttle).forKey(key)

/** A turn that an attempt holds. */
interface Held extends Granted {
  readonly attempt: number
  readonly limiter: ThrottleLimiter
}

/** One run's turns. */
class Turns implements TurnPermits {
  readonly #run: Run
  readonly #settings: Settings
  readonly #limiterOf: (run: Run) => ThrottleLimiter
  readonly #refusals: Refusals | undefined
  /** Only a hedged run holds more than one. */
  #held: Array<Held> = []
  /** Set once the run has asked for a retry. */
  #isInTime: IsInTime | undefined
  /** Why the run left the queue, unless that was for its deadline or a stop signal. */
  #gaveUp: string | undefined

  constructor(run: Run, settings: Settings, limiterOf: (run: Run) => ThrottleLimiter, refusals?: Refusals) {
    this.#run = run
    this.#settings = settings
    this.#limiterOf = limiterOf
    this.#refusals = refusals
    run.link.turns = this
  }

  /** A hedged copy starts only if a turn is free. A retry takes its turn after its backoff. */
  request(retry: IsInTime | undefined): Reason | undefined {
    if (retry) this.#isInTime = retry
    return retry || this.#takeNext() ? undefined : "budget"
  }

  wait(before: Waiting | undefined): Waiting | undefined {
    if (!before && this.#takeNext()) return undefined
    return thenQueue(before, () => (this.#takeNext() ? Effect.undefined : this.#queue()))
  }

  take(attempt: number): boolean {
    const run = this.#run
    const limiter = this.#limiterOf(run)
    if (this.#holderAround(limiter)) return true
    const granted = limiter.acquire(run)
    if (granted) this.#hold(limiter, granted, attempt)
    return granted !== undefined || Context.get(run.context, CurrentSkipsWaits) === true
  }

  finish(attempt: Attempt | undefined, health: Health): void {
    const run = this.#run
    if (!attempt) {
      for (const held of this.#held.splice(0)) held.limiter.abandon(held)
      return
    }
    const value = valueOf(run.latest)
    const isFailure =
      health === "failure" || health === "pending" || (health === "success" && run.latest?._tag === "Failure")
    const isRefused = isFailure && value !== undefined && check.handled(this.#settings.when(value))
    const own = this.#release(({ attempt: number }) => number === attempt.number)
    if (isRefused) return this.#reportRefusal(own, value)
    if (!own) return
    const hasNoAnswer = health === "abandoned" || (isFailure && run.timer?.limitOf(value))
    const { rate } = own.limiter
    if (hasNoAnswer) own.limiter.abandon(own)
    else own.limiter.accept(run.clock, own)
    if (rate < Infinity || own.limiter.rate < Infinity) recordRate(run.name(), run.context, own.limiter.rate)
  }

  errorFor(reason: Reason): unknown {
    const run = this.#run
    const why = reason === "total" ? "the stop signal aborted" : (this.#gaveUp ?? "the deadline came first")
    const message = `no turn from the throttle: ${why}`
    return new DeadlineExceededError({ message, deadline: run.age(), cause: this.#limiterOf(run).latestRefusal })
  }

  /** A call that went out on an enclosing run's turn uses that turn up, so that its own retry waits like any other. */
  #reportRefusal(own: Held | undefined, refusal: unknown): void {
    const run = this.#run
    const limiter = this.#limiterOf(run)
    const holder = own ? undefined : this.#holderAround(limiter)
    const held = holder ? holder.#release((each) => each.limiter === limiter) : own
    const askedWait = this.#refusals ? this.#refusals.askedWait(refusal) : hintOf(refusal, 1, run)
    held?.limiter.refuse(run.clock, held, this.#refusals?.standIn(refusal) ?? refusal, askedWait > 0 ? askedWait : 0)
    recordRate(run.name(), run.context, limiter.rate)
  }

  /** The turns of an enclosing run that holds one from the same limiter. */
  #holderAround(limiter: ThrottleLimiter): Turns | undefined {
    const { link } = this.#run
    if (!link.outer) return undefined
    for (const { turns } of outward(link).slice(1)) {
      if (turns instanceof Turns && turns.#held.some((held) => held.limiter === limiter)) return turns
    }
    return undefined
  }

  #takeNext(): boolean {
    return this.take(this.#run.attempts + 1)
  }

  #hold(limiter: ThrottleLimiter, { controller, turn }: Granted, attempt: number): void {
    const held = { turn, controller, limiter, attempt }
    this.#held.push(held)
    if (attempt > this.#run.attempts)
      this.#run.ifUnused(() => this.#release((it) => it === held) && limiter.abandon(held))
  }

  #release(matches: (held: Held) => boolean): Held | undefined {
    const held = this.#held.find(matches)
    if (held) this.#held = this.#held.filter((other) => other !== held)
    return held
  }

  #queue(): Waiting {
    const run = this.#run
    const limiter = this.#limiterOf(run)
    const { maxWaiting, wait } = this.#settings
    if (limiter.queue.size >= maxWaiting) {
      this.#gaveUp = `${maxWaiting} runs are waiting already`
      return Effect.succeed("budget")
    }
    const onTurn = (granted: Granted | typeof STALLED): void => {
      if (granted === STALLED) this.#gaveUp = `no call has been accepted for ${formatMillis(wait)}`
      else this.#hold(limiter, granted, run.attempts + 1)
    }
    const isInTime = this.#isInTime ?? ((later: number) => !missesDeadline(run, later))
    const waited = waitForPermit(run, FOREVER, isInTime, (millis) => limiter.queue.wait(run, millis, onTurn))
    return Effect.map(waited, (late) => {
      if (this.#gaveUp) return "budget"
      return late && (run.calls === 0 ? "deadline" : late)
    })
  }
}
