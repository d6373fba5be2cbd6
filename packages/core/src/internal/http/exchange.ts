// One request under a policy and the rules, for either transport.
import { tidy } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Random } from "effect/Random"
import { wantsRetry } from "../engine/judge.ts"
import { valueOf } from "../engine/outcome.ts"
import type { Task } from "../engine/seams.ts"
import { derive, type Settings } from "../policy/settings.ts"
import type { RequestHead, ResponseHead } from "./public.ts"
import { isTransient, neverReached } from "./network.ts"
import type { Rules } from "./rules.ts"
import { type StandIns, withoutCredentials } from "./standIns.ts"

/** What differs between an HttpClient and `fetch`. */
export interface Transport<Response> {
  readonly request: RequestHead
  /** False if the body can be read only once. */
  readonly replayable: boolean
  /** The response that a result is, or that an error carries. */
  readonly responseIn: (value: unknown) => Response | undefined
  readonly headOf: (response: Response) => ResponseHead & { readonly url: string }
  /** Frees a response's connection. It must not throw. */
  readonly release: (response: Response) => void
  readonly standIns: (shownUrl: string) => StandIns
}

/** The server's wait is lengthened by up to this share, so that its clients do not return together. */
const SPREAD = 0.1

const parse = (url: string): URL | undefined => (URL.canParse(url) ? new URL(url) : undefined)

/** One request's task and policy, and the responses that its attempts hold. */
export interface Exchange<Response> {
  readonly task: Task
  readonly policy: Settings
  /** Must be shown every response that arrives, even a late one. */
  readonly hold: (attempt: number, response: Response) => void
  /** Releases every response but that of the run's result or error. */
  readonly finish: (given: unknown) => void
}

/** Puts a request under a policy and the rules. */
export const exchange = <Response>(
  transport: Transport<Response>,
  policy: Settings,
  rules: Rules
): Exchange<Response> => {
  const { release, request, responseIn } = transport
  const url = parse(request.url)
  const shownUrl = url ? rules.showUrl(url) : ""
  const safe = transport.replayable && rules.safeToRepeat(request)

  const headIn = (value: unknown): ReturnType<typeof transport.headOf> | undefined => {
    const response = responseIn(value)
    return response === undefined ? undefined : transport.headOf(response)
  }

  const mayPass = (value: unknown): boolean => {
    const head = headIn(value)
    return head ? rules.statuses.has(head.status) : isTransient(value)
  }

  const notApplied = (value: unknown): boolean => {
    const head = headIn(value)
    if (!head) return neverReached(value, url)
    // A 429 from the target of a redirect says nothing of the request itself.
    const from = parse(head.url) ?? url
    return head.status === 429 && from?.origin === url?.origin && from?.pathname === url?.pathname
  }

  const held = new Map<number, Response>()
  let over = false

  const task: Task = {
    overrule: (ruling, outcome) => (wantsRetry(ruling) && !(safe ?? notApplied(valueOf(outcome))) ? "Fatal" : ruling),
    stretch: (wait, run) => {
      const head = headIn(valueOf(run.latest))
      const asked = head ? rules.askedWait(head, run.clock.currentTimeMillisUnsafe()) : 0
      if (!(asked > 0)) return wait
      if (asked > rules.ceiling) return undefined
      return Math.max(wait, tidy(asked * (1 + SPREAD * Context.get(run.context, Random).nextDoubleUnsafe())))
    },
    discard: ({ number }) =>
      Effect.sync(() => {
        const response = held.get(number)
        held.delete(number)
        if (response) release(response)
      }),
    relay: (event, tell) => tell(withoutCredentials(event, transport.standIns(shownUrl)))
  }

  const underRules = derive(
    policy,
    {
      name: policy.name ?? `${request.method} ${shownUrl}`.trim(),
      retryOn: (error) => policy.retryOn?.(error) ?? mayPass(error),
      retryOnResult: (response) => policy.retryOnResult?.(response) ?? mayPass(response)
    },
    safe ? undefined : { hedge: undefined }
  )

  return {
    task,
    policy: underRules,
    hold: (attempt, response) => (over ? release(response) : void held.set(attempt, response)),
    finish: (given) => {
      over = true
      for (const response of held.values()) if (response !== responseIn(given)) release(response)
      held.clear()
    }
  }
}
