// One request under a policy and the rules, for either transport.
import { tidy } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { Random } from "effect/Random"
import type { RequestHead, ResponseHead } from "../../HttpRetry.ts"
import { execute } from "../engine/loop.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { valueOf } from "../engine/run.ts"
import type { Task, Work } from "../engine/seams.ts"
import { isTransient, neverReached } from "./network.ts"
import type { Rules } from "./rules.ts"
import { type StandIns, withoutCredentials } from "./standIns.ts"

/** What differs between an HttpClient and `fetch`. */
export interface Transport<Response> {
  readonly request: RequestHead
  /** False if the body can be read only once. */
  readonly replayable: boolean
  /** The task of sending the request. It must show `hold` every response that arrives, even a late one. */
  readonly task: (hold: (response: Response) => void) => Task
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

/** Sends a request until the policy or the rules say to stop, and releases every response but the one that it gives. */
export const exchange = <Response>(transport: Transport<Response>, policy: Settings, rules: Rules): Work =>
  Effect.suspend(() => {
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

    const held = new Set<Response>()
    let over = false
    const releaseAllBut = (kept?: Response): void => {
      for (const response of held) if (response !== kept) release(response)
      held.clear()
    }

    const task: Task = {
      ...transport.task((response) => (over ? release(response) : held.add(response))),
      forbids: (outcome) => !(safe ?? notApplied(valueOf(outcome))),
      stretch: (wait, run) => {
        const head = headIn(valueOf(run.last))
        const asked = head ? rules.askedWait(head, run.clock.currentTimeMillisUnsafe()) : 0
        if (!(asked > 0)) return wait
        if (asked > rules.ceiling) return undefined
        return Math.max(wait, tidy(asked * (1 + SPREAD * run.fiber.getRef(Random).nextDoubleUnsafe())))
      },
      relay: (event, tell) => {
        if (event._tag === "Retrying") releaseAllBut()
        return tell(withoutCredentials(event, transport.standIns(shownUrl)))
      }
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

    return Effect.onExit(execute(task, underRules), (exit) =>
      Effect.sync(() => {
        over = true
        releaseAllBut(responseIn(valueOf(exit)))
      })
    )
  })
