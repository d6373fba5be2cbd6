// Applies the HTTP retry rules to one request and its retries. The `HttpClient` and `fetch` wrappers share this.
import type * as Classifier from "@reprise/schedules/Classifier"
import {
  type Eventually,
  isNetworkFailure,
  mayHaveBeenApplied,
  retryAdviceOf,
  toEffect
} from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Outcome } from "../../Event.ts"
import { noteGiveUp, startWrite, type WriteReport } from "../engine/enclosing.ts"
import { wantsRetry } from "../engine/judge.ts"
import { valueOf } from "../engine/outcome.ts"
import type { Task } from "../engine/task.ts"
import type { Enclosing, GuardedRun, Ruling } from "../policy/guards.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { PerOrigin } from "./perOrigin.ts"
import type { ResponseHead } from "./public.ts"
import { isBrokenBody } from "./readBody.ts"
import { keyOf, type Rules } from "./rules.ts"
import { ServerWait } from "./serverWait.ts"
import { type StandIns, withoutCredentials } from "./standIns.ts"
import { UnsafeRequest } from "./unsafeRequest.ts"
import { cameFromElsewhere, type Sending, wasHeldBack, wasRefused } from "./unsent.ts"

/** What differs between an HttpClient and `fetch`. */
export interface Transport<Response> {
  readonly isPromise: boolean
  /** Finds the response in a result or an error, if there is one. */
  readonly responseIn: (value: unknown) => Response | undefined
  readonly headOf: (response: Response) => ResponseHead
  /** Frees a response's connection. It must not throw. */
  readonly release: (response: Response) => void
  readonly standIns: (method: string, shownUrl: string) => StandIns
}

/**
 * The state of one HTTP call. It provides the run's task and policy, and releases the responses that are not returned.
 */
export class Exchange<Response extends { readonly status: number; readonly url: string }> {
  readonly task: Task
  readonly policy: Settings
  readonly #transport: Transport<Response>
  readonly #rules: Rules
  readonly #held = new Map<number, Response>()
  readonly #serverWait: ServerWait
  readonly #perOrigin: PerOrigin | undefined
  readonly #outer: Enclosing | undefined
  /** The caller's request. An `HttpClient` builds it during the first attempt, so it is unset until then. */
  #request: Sending | undefined
  /** Opens once `#request` is set. */
  #known: Latch.Latch | undefined
  #safeToRepeat: boolean | undefined
  /** Stops the enclosing runs from hedging this call until the request is known. */
  #unknownRequest: WriteReport | undefined
  /** Present once the request is known not to be safe to repeat. */
  #unsafe: UnsafeRequest | undefined
  /** The requests that middleware made for itself, such as for a token, keyed by the error that each failed with. */
  #failedInMiddleware: WeakMap<object, Sending> | undefined
  /** The request that logs and events name. */
  #shown: Sending | undefined
  /** The number of attempts that are known not to have been applied. */
  #refused = 0
  #isOver = false

  constructor(transport: Transport<Response>, policy: Settings, rules: Rules, outer: Enclosing | undefined) {
    this.#outer = outer
    this.#transport = transport
    this.#rules = rules
    this.#safeToRepeat = rules.alwaysSafe
    this.#serverWait = new ServerWait(rules.ceiling)
    const { budget } = policy.guards
    this.#perOrigin = rules.budgetPerOrigin && budget ? new PerOrigin(budget) : undefined
    this.policy = derive(
      policy,
      {
        retryOn: (error) => policy.retryOn?.(error) ?? this.#isRetryable(error),
        retryOnResult: (response) => policy.retryOnResult?.(response) ?? this.#isRetryable(response)
      },
      this.#perOrigin && { budget: this.#perOrigin.guard }
    )
    this.task = {
      name: () => `${this.#shown?.head.method ?? "HTTP"} ${this.#shownUrl()}`.trim(),
      allowsCopy: () => this.#allowsCopy(),
      overrule: (ruling, outcome, run) => this.#overrule(ruling, outcome, run),
      extendWait: (wait, run) => this.#serverWait.extendWait(wait, run),
      discard: ({ number }) => Effect.sync(() => this.#discard(number)),
      relay: (event, deliver) =>
        deliver(withoutCredentials(event, transport.standIns(this.#shown?.head.method ?? "GET", this.#shownUrl())))
    }
  }

  /**
   * Call this if middleware has yet to build the request. Until it has, the enclosing runs treat the call as a write.
   */
  expectRequest(): void {
    if (this.#outer && !this.#rules.alwaysSafe) this.#unknownRequest = startWrite(this.#outer)
  }

  /** Call this with the request before it is sent, and again if it changes. */
  learn(request: Sending): void {
    this.#request = request
    this.#safeToRepeat = this.#rules.safeToRepeat(request.head)
    if (!this.#safeToRepeat) this.#unsafe ??= new UnsafeRequest(this.#outer, this.#transport.isPromise)
    this.#unknownRequest?.end(false)
    this.#show(request)
    this.#known?.openUnsafe()
  }

  /** Call this each time that the request is sent. */
  send(): void {
    if (!this.#safeToRepeat) this.#unsafe?.send()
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

  /**
   * Releases every response except the one that the caller gets, and tells the enclosing runs that the call is over.
   */
  finish(given: unknown, wasInterrupted: boolean): void {
    this.#isOver = true
    const kept = this.#transport.responseIn(given)
    for (const response of this.#held.values()) if (response !== kept) this.#transport.release(response)
    this.#held.clear()
    this.#unknownRequest?.end(false)
    this.#unsafe?.end(this.#leavesDoubt(given, kept) ? given : undefined, wasInterrupted)
    if (kept && this.#forbidsRetry(kept)) noteGiveUp(this.#outer)
  }

  /** Whether a response says not to retry a failure that we, or our own callers, might otherwise retry. */
  #forbidsRetry(response: Response): boolean {
    const { status } = response
    return (status >= 500 || (status >= 400 && this.#rules.statuses.has(status))) && retryAdviceOf(response) === false
  }

  /** Whether the call's final failure leaves it unknown if an unsafe request was applied. */
  #leavesDoubt(value: unknown, response: Response | undefined): boolean {
    const request = this.#request
    if (!request || !this.#unsafe?.isSent) return false
    if (!response) return !wasHeldBack(request, value)
    const { status } = response
    if (status < 400) return false
    return status >= 500 || status === 408 || this.#rules.statuses.has(status) || cameFromElsewhere(request, value)
  }

  #show(request: Sending): void {
    this.#shown = request
    this.#perOrigin?.learn(request.url()?.origin ?? "")
  }

  #discard(attempt: number): void {
    const response = this.#held.get(attempt)
    this.#held.delete(attempt)
    if (response) this.#transport.release(response)
  }

  #allowsCopy(): Eventually<boolean> {
    if (this.#request) return this.#safeToRepeat === true && this.#request.isReplayable()
    this.#known ??= Latch.makeUnsafe()
    return Effect.flatMap(this.#known.await, () => toEffect(this.#allowsCopy()))
  }

  #shownUrl(): string {
    const url = this.#shown?.url()
    return url ? this.#rules.showUrl(url) : ""
  }

  #middlewareRequestOf(value: unknown): Sending | undefined {
    return this.#failedInMiddleware?.get(Object(value))
  }

  #isSafeToRepeat(value: unknown): boolean | undefined {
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

  #overrule(judged: Ruling, outcome: Outcome, run: GuardedRun): Ruling {
    const value = valueOf(outcome)
    const response = this.#transport.responseIn(value)
    const other = this.#middlewareRequestOf(value)
    const mayBeUnderWay = !other && run.calls - this.#refused > 1
    const ruling = mayBeUnderWay && this.#isKeyInUse(response) && !wantsRetry(judged) ? "retry" : judged
    // For an unsafe request, go on even with no retry: the enclosing runs need to know if it was refused.
    if (!wantsRetry(ruling) && !this.#unsafe) return ruling
    const hadNoEffect = other ? wasRefused(other, value, response?.status) : this.#hadNoEffect(value, response)
    if (other || hadNoEffect) this.#refused++
    if (!other && hadNoEffect) this.#unsafe?.refuse()
    if (!wantsRetry(ruling)) return ruling
    const isReplayable = (other ?? this.#request)?.isReplayable() ?? true
    if (!isReplayable || !(this.#isSafeToRepeat(value) ?? hadNoEffect)) return "Fatal"
    if (response) this.#serverWait.ask(this.#rules.askedWait(this.#transport.headOf(response), run.now()))
    return ruling
  }

  /**
   * Whether a 409 may mean that a request with the same idempotency key, such as our earlier attempt, is still running.
   */
  #isKeyInUse(response: Response | undefined): boolean {
    return (
      response?.status === 409 && !!this.#request && !!keyOf(this.#request.head) && retryAdviceOf(response) !== false
    )
  }

  /** Whether an attempt is known not to have applied the caller's request. */
  #hadNoEffect(value: unknown, response: Response | undefined): boolean {
    // The attempt may have ended in middleware, before anything was sent.
    if (!this.#request || (!this.#safeToRepeat && !this.#unsafe?.isSent)) return true
    return wasRefused(this.#request, value, response?.status) && !mayHaveBeenApplied(value)
  }
}
