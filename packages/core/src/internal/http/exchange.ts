// Applies the HTTP retry rules to one request and its retries. The `HttpClient` and `fetch` wrappers share this.
import type * as Classifier from "@reprise/schedules/Classifier"
import {
  type Eventually,
  isNetworkFailure,
  mayHaveBeenApplied,
  retryAdviceOf,
  toEffect,
  typed
} from "@reprise/schedules/internal"
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Outcome } from "../../Event.ts"
import { guardOf, type KeyedGuard } from "../budget/value.ts"
import { type Link, noteGiveUp } from "../engine/link.ts"
import type { Run } from "../engine/run.ts"
import { begin } from "../engine/steps.ts"
import { type Ending, type Judgement, type Task, valueOf } from "../engine/task.ts"
import type { Instant } from "../engine/time.ts"
import type { ThrottleGuard } from "../policy/guards.ts"
import type { TurnPermits } from "../policy/permits.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { Write } from "../writes/write.ts"
import type { ResponseHead } from "./public.ts"
import { isBrokenBody } from "./readBody.ts"
import { keyOf, type Rules, type Safety } from "./rules.ts"
import { ServerWait } from "./serverWait.ts"
import { type StandIns, withoutCredentials } from "./standIns.ts"
import { cameFromElsewhere, type Sending, wasHeldBack, wasRefused } from "./unsent.ts"

/** What differs between an HttpClient and `fetch`. */
export interface Transport<Response> {
  /** Finds the response in a result or an error, if there is one. */
  readonly responseIn: (value: unknown) => Response | undefined
  readonly headOf: (response: Response) => ResponseHead
  /** Frees a response's connection. It must not throw. */
  readonly release: (response: Response) => void
  readonly standIns: (method: string, shownUrl: string) => StandIns
}

/** What is known about an attempt that has ended. */
interface Facts {
  /** Whether it got a 409 that may mean that our earlier request, with the same idempotency key, is still running. */
  readonly isKeyInUse: boolean
  /** False if the request's body cannot be read again. */
  readonly isReplayable: boolean
  readonly safeToRepeat: Safety
  readonly hadNoEffect: boolean
}

/** Applies the rules on repeating a request to the classifier's ending. `undefined` asks for a retry. */
const endingOf = (classified: Ending | undefined, facts: Facts): Ending | undefined => {
  if (classified && !facts.isKeyInUse) return classified
  if (!facts.isReplayable) return "Fatal"
  return (facts.safeToRepeat ?? facts.hadNoEffect) ? undefined : "Fatal"
}

/** The state of one HTTP call. It begins the run, and releases the responses that are not returned. */
export class Exchange<Response extends { readonly status: number; readonly url: string }> {
  readonly run: Run
  readonly #transport: Transport<Response>
  readonly #rules: Rules
  readonly #held = new Map<number, Response>()
  /** For each attempt that is reading the body of a retryable response, its outcome if that body stalls. */
  #ifStalled: Map<number, (timeout: unknown) => Outcome> | undefined
  readonly #serverWait: ServerWait
  readonly #outer: Link | undefined
  /** The budget of `budgetPerOrigin`, until the origin is known. */
  #budget: KeyedGuard | undefined
  /** The throttle, until the origin is known. */
  #throttle: ThrottleGuard | undefined
  /** The caller's request. An `HttpClient` builds it during the first attempt, so it is unset until then. */
  #request: Sending | undefined
  /** Opens once `#request` is set. */
  #known: Latch.Latch | undefined
  #safeToRepeat: Safety
  /** Set unless the request is known to be safe to repeat. */
  #write: Write | undefined
  /** The requests that middleware made for itself, such as for a token, keyed by the error that each failed with. */
  #failedInMiddleware: WeakMap<object, Sending> | undefined
  /** The request that logs and events name. */
  #shown: Sending | undefined
  /** The number of attempts that are known not to have been applied. */
  #refused = 0
  #isOver = false

  constructor(
    transport: Transport<Response>,
    policy: Settings,
    rules: Rules,
    context: Context<never>,
    link: Link,
    startedAt?: Instant
  ) {
    this.#outer = link.outer
    this.#transport = transport
    this.#rules = rules
    this.#safeToRepeat = rules.alwaysSafe
    this.#serverWait = new ServerWait(rules.ceiling)
    // The cast is safe because every budget in a policy comes from `guardOf`.
    if (rules.budgetPerOrigin) this.#budget = typed(policy.guards.budget)
    this.#throttle = policy.guards.throttle
    const withRules = derive(
      policy,
      {
        retryOn: (error) => policy.retryOn?.(error) ?? this.#isRetryable(error),
        retryOnResult: (response) => policy.retryOnResult?.(response) ?? this.#isRetryable(response)
      },
      (this.#budget ?? this.#throttle) && {
        budget: this.#budget ? undefined : policy.guards.budget,
        throttle: undefined
      }
    )
    const task: Task = {
      name: () => `${this.#shown?.head.method ?? "HTTP"} ${this.#shownUrl()}`.trim(),
      review: (outcome, judge) => this.#review(judge(this.#orItsResponse(outcome))),
      extendWait: (wait) => this.#serverWait.extendWait(wait, this.run),
      allowsCopy: () => this.#allowsCopy(),
      discard: ({ number }) => Effect.sync(() => this.#discard(number))
    }
    this.run = begin(task, withRules, context, link, startedAt)
    const { listener } = this.run
    if (listener) this.run.listener = (event) => listener(withoutCredentials(event, this.#standIns()))
  }

  /** Call this in each attempt if middleware has yet to build the request. Until it has, the call counts as a write. */
  expectRequest(): void {
    this.run.repeatsWrites = this.run.policy.repeatWrites === true
    if (this.#outer && !this.#request && !this.#rules.alwaysSafe) this.#write ??= new Write(this.run)
  }

  /** Call this with the request before it is sent, and again if it changes. */
  learn(request: Sending): void {
    this.#safeToRepeat = this.#rules.safeToRepeat(request.head)
    if (!this.#safeToRepeat) this.#write ??= new Write(this.run)
    else if (!this.#request) {
      this.#write?.end(false)
      this.#write = undefined
    }
    if (this.#write) this.#write.signal = request.signal
    this.#request = request
    this.#show(request)
    this.#known?.openUnsafe()
  }

  /** Gives the run the throttle of a request's origin, if the policy has a throttle. Only the first call does so. */
  throttleBy(request: Sending): TurnPermits | undefined {
    if (!this.#throttle) return undefined
    const { run } = this
    const turns = this.#throttle.forKey(request.url()?.origin ?? "").permits(run, {
      askedWait: (value) => Math.min(this.#askedWait(value), this.#rules.ceiling),
      standIn: (value) => this.#standIns()(value)
    })
    const hasBudget = run.policy.guards.budget ?? (this.#rules.budgetPerOrigin && !this.#budget)
    // It goes after the stop signals, which can then end its wait, and before the budget, whose queue comes first.
    run.permits = run.permits.toSpliced(run.permits.length - (hasBudget ? 1 : 0), 0, turns)
    this.#throttle = undefined
    return turns
  }

  #askedWait(value: unknown): number {
    const response = this.#transport.responseIn(value)
    return response ? this.#rules.askedWait(this.#transport.headOf(response), this.run.now()) : 0
  }

  /** Call this each time that the request is sent. It throws if the request must not be. */
  send(): void {
    // The user's word also holds for a retrying client beneath this one, which would take the request for a write.
    if (this.#safeToRepeat === true) this.run.repeatsWrites = this.run.policy.repeatWrites !== false
    if (!this.#safeToRepeat) this.#write?.send()
  }

  /**
   * Records that a request made by middleware failed. That request decides this one retry, not the caller's request.
   */
  failInMiddleware(error: object, request: Sending): void {
    this.#failedInMiddleware ??= new WeakMap()
    this.#failedInMiddleware.set(error, request)
    this.#show(request)
  }

  /**
   * Call this with every response, even one that arrives after the run has ended, so that its connection is released.
   */
  hold(attempt: number, response: Response): void {
    if (this.#isOver) this.#transport.release(response)
    else this.#held.set(attempt, response)
  }

  /** Gives the outcome to use if an attempt times out while it reads a body. The response's headers then still count. */
  ifStalled(attempt: number, outcome: (timeout: unknown) => Outcome): void {
    this.#ifStalled ??= new Map()
    this.#ifStalled.set(attempt, outcome)
  }

  #orItsResponse(outcome: Outcome): Outcome {
    const { number } = this.run.latestAttempt
    const ifStalled = this.#ifStalled?.get(number)
    this.#ifStalled?.delete(number)
    return ifStalled && this.run.timer?.limitOf(valueOf(outcome)) === "timeout" ? ifStalled(valueOf(outcome)) : outcome
  }

  /** Whether an unsafe request has gone out, and has not been refused. */
  get isSent(): boolean {
    return this.#write?.state === "sent"
  }

  /**
   * Releases every response except the one that the caller gets, and tells the enclosing runs that the call is over.
   * Returns whether it has failed in a way that leaves it unknown if the request was applied.
   */
  finish(given: unknown, wasInterrupted: boolean): boolean {
    this.#isOver = true
    const kept = this.#transport.responseIn(given)
    for (const response of this.#held.values()) if (response !== kept) this.#transport.release(response)
    this.#held.clear()
    const isInDoubt = !(wasInterrupted && this.#request?.signal) && this.#leavesDoubt(given, kept)
    if (isInDoubt) this.#write?.fail(given)
    // An abort's reason is the caller's own value, which other calls may share, so it gets no mark.
    if (wasInterrupted && this.isSent)
      for (const record of this.#write?.records ?? []) record.unmarked = given ?? record.unmarked
    this.#write?.end(wasInterrupted)
    if (kept && this.#forbidsRetry(kept)) noteGiveUp(this.#outer)
    return isInDoubt
  }

  /** Whether a response says not to retry a failure that we, or our own callers, might otherwise retry. */
  #forbidsRetry(response: Response): boolean {
    const { status } = response
    return (status >= 500 || (status >= 400 && this.#rules.statuses.has(status))) && retryAdviceOf(response) === false
  }

  /** Whether the call's final failure leaves it unknown if an unsafe request was applied. */
  #leavesDoubt(value: unknown, response: Response | undefined): boolean {
    const request = this.#request
    if (!request || !this.isSent) return false
    if (!response) return !wasHeldBack(request, value)
    const { status } = response
    if (status < 400) return false
    return status >= 500 || status === 408 || this.#rules.statuses.has(status) || cameFromElsewhere(request, value)
  }

  /** Names the run after a request. The first one also chooses the budget of `budgetPerOrigin`. */
  #show(request: Sending | undefined): void {
    this.#shown = request
    const ofOrigin = this.#budget?.forKey(request?.url()?.origin ?? "")
    if (ofOrigin) this.run.permits = [...this.run.permits, guardOf(ofOrigin).permits(this.run)]
    this.#budget = undefined
  }

  #discard(attempt: number): void {
    const response = this.#held.get(attempt)
    this.#held.delete(attempt)
    if (response) this.#transport.release(response)
  }

  #allowsCopy(): Eventually<boolean> {
    if (this.#request) return !!this.#safeToRepeat && this.#request.isReplayable()
    this.#known ??= Latch.makeUnsafe()
    return Effect.flatMap(this.#known.await, () => toEffect(this.#allowsCopy()))
  }

  #standIns(): StandIns {
    return this.#transport.standIns(this.#shown?.head.method ?? "GET", this.#shownUrl())
  }

  #shownUrl(): string {
    const url = this.#shown?.url()
    return url ? this.#rules.showUrl(url) : ""
  }

  #middlewareRequestOf(value: unknown): Sending | undefined {
    return this.#failedInMiddleware?.get(Object(value))
  }

  #isSafeToRepeat(value: unknown): Safety {
    const other = this.#middlewareRequestOf(value)
    return other ? this.#rules.safeToRepeat(other.head) : this.#safeToRepeat
  }

  /** Whether the HTTP rules consider a response or an error retryable. */
  #isRetryable(value: unknown): Classifier.Verdict {
    const response = this.#transport.responseIn(value)
    if (!response) return (isNetworkFailure(value) || isBrokenBody(value)) && !mayHaveBeenApplied(value)
    const advice = response.status >= 400 ? retryAdviceOf(response) : undefined
    const isRetried = this.#rules.statuses.has(response.status) || (advice && this.#isSafeToRepeat(value))
    if (!isRetried) return false
    return advice === false || mayHaveBeenApplied(value) ? "stop" : true
  }

  #review(judgement: Judgement): Judgement {
    // A request that is safe to repeat has nothing to record when it succeeds.
    if (judgement.ending === "Succeeded" && !this.#write && this.run.calls === 1) return judgement
    const value = valueOf(judgement.outcome)
    const response = this.#transport.responseIn(value)
    const other = this.#middlewareRequestOf(value)
    const facts: Facts = {
      isKeyInUse: !other && this.run.calls - this.#refused > 1 && this.#isKeyConflict(response),
      isReplayable: (other ?? this.#request)?.isReplayable() ?? true,
      safeToRepeat: this.#isSafeToRepeat(value),
      hadNoEffect: other ? wasRefused(other, value, response?.status) : this.#hadNoEffect(value, response)
    }
    if (other || facts.hadNoEffect) this.#refused++
    const wasNeverSent = !response && !!this.#request && wasHeldBack(this.#request, value) && !mayHaveBeenApplied(value)
    if (!other && (facts.hadNoEffect || wasNeverSent)) this.#write?.refuse()

    const ending = endingOf(judgement.ending, facts)
    if (ending) return { ...judgement, ending }
    this.#serverWait.ask(this.#askedWait(value))
    if (!this.#shown) this.#show(undefined)
    return { ...judgement, ending }
  }

  #isKeyConflict(response: Response | undefined): boolean {
    return (
      response?.status === 409 && !!this.#request && !!keyOf(this.#request.head) && retryAdviceOf(response) !== false
    )
  }

  /** Whether an attempt is known not to have applied the caller's request. */
  #hadNoEffect(value: unknown, response: Response | undefined): boolean {
    // The attempt may have ended in middleware, before anything was sent.
    if (!this.#request || (!this.#safeToRepeat && !this.isSent)) return true
    return wasRefused(this.#request, value, response?.status) && !mayHaveBeenApplied(value)
  }
}
