// One request under a policy and the rules, for either transport.
import { type Eventually, isNetworkFailure, toEffect } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Outcome } from "../../Event.ts"
import { wantsRetry } from "../engine/judge.ts"
import { valueOf } from "../engine/outcome.ts"
import type { Task } from "../engine/seams.ts"
import type { GuardedRun, Ruling } from "../policy/guards.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { PerOrigin } from "./perOrigin.ts"
import type { RequestHead, ResponseHead } from "./public.ts"
import { keyOf, type Rules } from "./rules.ts"
import { ServerWait } from "./serverWait.ts"
import { type StandIns, withoutCredentials } from "./standIns.ts"
import { isSameUrl, neverReached } from "./unsent.ts"

/** What differs between an HttpClient and `fetch`. */
export interface Transport<Response> {
  /** The response that a result is, or that an error carries. */
  readonly responseIn: (value: unknown) => Response | undefined
  readonly headOf: (response: Response) => ResponseHead
  /** Frees a response's connection. It must not throw. */
  readonly release: (response: Response) => void
  readonly standIns: (method: string, shownUrl: string) => StandIns
}

/** A request that is being sent. */
export interface Sending {
  readonly head: RequestHead
  /** Its whole address, or `undefined` if that is malformed. */
  readonly url: () => URL | undefined
  /** False if the body cannot be read again. */
  readonly isReplayable: () => boolean
  /** False if the transport is known to follow no redirect. */
  readonly mayRedirect: boolean
  /** Whether the transport says that a response or an error came after a redirect. */
  readonly wasRedirected: (value: unknown) => boolean
}

/** A run's task and policy, and the responses that its attempts hold. */
export class Exchange<Response extends { readonly status: number; readonly url: string }> {
  readonly task: Task
  readonly policy: Settings
  readonly #transport: Transport<Response>
  readonly #rules: Rules
  readonly #held = new Map<number, Response>()
  readonly #serverWait: ServerWait
  readonly #perOrigin: PerOrigin | undefined
  /** The latest request. A client makes it during an attempt, so at first there may be none. */
  #request: Sending | undefined
  /** Opens when there is one. */
  #known: Latch.Latch | undefined
  #safeToRepeat: boolean | undefined
  /** Attempts that are known not to have been applied. */
  #refused = 0
  #isOver = false

  constructor(transport: Transport<Response>, policy: Settings, rules: Rules) {
    this.#transport = transport
    this.#rules = rules
    this.#safeToRepeat = rules.alwaysSafe
    this.#serverWait = new ServerWait(rules.ceiling)
    const { budget } = policy.guards
    this.#perOrigin = rules.budgetPerOrigin && budget ? new PerOrigin(budget) : undefined
    this.policy = derive(
      policy,
      {
        retryOn: (error) => policy.retryOn?.(error) ?? this.#mayPass(error),
        retryOnResult: (response) => policy.retryOnResult?.(response) ?? this.#mayPass(response)
      },
      this.#perOrigin && { budget: this.#perOrigin.guard }
    )
    this.task = {
      name: () => `${this.#request?.head.method ?? "HTTP"} ${this.#shownUrl()}`.trim(),
      allowsCopy: () => this.#allowsCopy(),
      overrule: (ruling, outcome, run) => this.#overrule(ruling, outcome, run),
      stretch: (wait, run) => this.#serverWait.stretch(wait, run),
      discard: ({ number }) => Effect.sync(() => this.#discard(number)),
      relay: (event, tell) =>
        tell(withoutCredentials(event, transport.standIns(this.#request?.head.method ?? "GET", this.#shownUrl())))
    }
  }

  /** Must be shown the request before it is sent, and again if it changes. */
  sends(request: Sending): void {
    this.#request = request
    this.#safeToRepeat = this.#rules.safeToRepeat(request.head)
    this.#perOrigin?.learn(request.url()?.origin ?? "")
    this.#known?.openUnsafe()
  }

  /** Must be shown every response that arrives, even a late one. */
  hold(attempt: number, response: Response): void {
    if (this.#isOver) this.#transport.release(response)
    else this.#held.set(attempt, response)
  }

  /** Releases every response but that of the run's result or error. */
  finish(given: unknown): void {
    this.#isOver = true
    const kept = this.#transport.responseIn(given)
    for (const response of this.#held.values()) if (response !== kept) this.#transport.release(response)
    this.#held.clear()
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
    const url = this.#request?.url()
    return url ? this.#rules.showUrl(url) : ""
  }

  #mayPass(value: unknown): boolean {
    const response = this.#transport.responseIn(value)
    return response ? this.#rules.statuses.has(response.status) : isNetworkFailure(value)
  }

  #overrule(judged: Ruling, outcome: Outcome, run: GuardedRun): Ruling {
    const value = valueOf(outcome)
    const response = this.#transport.responseIn(value)
    const mayBeUnderWay = run.calls - this.#refused > 1
    const ruling = mayBeUnderWay && this.#isKeyInUse(response) && !wantsRetry(judged) ? "retry" : judged
    if (!wantsRetry(ruling)) return ruling
    const wasRefused = this.#wasRefused(value, response)
    if (wasRefused) this.#refused++
    if (this.#request?.isReplayable() === false || !(this.#safeToRepeat ?? wasRefused)) return "Fatal"
    if (response) this.#serverWait.ask(this.#rules.askedWait(this.#transport.headOf(response), run.now()))
    return ruling
  }

  /** A server answers 409 while another request with the same key is under way, as one of our own may be. */
  #isKeyInUse(response: Response | undefined): boolean {
    return response?.status === 409 && !!this.#request && !!keyOf(this.#request.head)
  }

  /** Whether a failure shows that the request had no effect. */
  #wasRefused(value: unknown, response: Response | undefined): boolean {
    const request = this.#request
    if (!request) return true
    const url = request.url()
    if (request.wasRedirected(value)) return false
    if (!response) return !!url && neverReached(value, url, request.mayRedirect)
    return response.status === 429 && (!response.url || !url || isSameUrl(response.url, url))
  }
}
