import { check, typed } from "@reprise/schedules/internal"
import { hasProperty } from "effect/Predicate"
import type { FetchOptions, ResponseHead } from "./public.ts"
import type { Settings } from "../policy/settings.ts"
import type { Callable } from "../runners/call.ts"
import { checkContext } from "../runners/options.ts"
import { drive } from "../runners/promise.ts"
import { bytesOf, isOneShot, snapshot } from "./body.ts"
import { exchange, type Transport } from "./exchange.ts"
import { safeWords } from "./network.ts"
import { rulesOf } from "./rules.ts"
import { bareResponse } from "./standIns.ts"

// By shape, as another implementation of `fetch` has classes of its own.
const isRequest = (input: unknown): input is Request => hasProperty(input, "url") && hasProperty(input, "method")
const isResponse = (value: unknown): value is Response => hasProperty(value, "status") && hasProperty(value, "bodyUsed")

const headOf = ({ headers, status, url }: Response): ResponseHead & { url: string } => ({
  status,
  url,
  headers: Object.fromEntries(headers)
})

const bareError = (error: unknown): Error => {
  const standIn = new Error(safeWords(error) ?? "the message is withheld, as it may hold credentials")
  if (error instanceof Error) standIn.name = error.name
  return standIn
}

const responses = {
  responseIn: (value) => (isResponse(value) ? value : undefined),
  headOf,
  // Not awaited: cancelling a body that was cloned lasts until the clone is done with too.
  release: (response) => void (async () => response.body?.cancel())().catch(() => {}),
  standIns: (url) => (value) => (isResponse(value) ? bareResponse(headOf(value), url) : bareError(value))
} satisfies Partial<Transport<Response>>

/** A `fetch` that retries. */
export const retryingFetch = (policy: Settings, options: FetchOptions): typeof fetch => {
  const rules = rulesOf("HttpRetry.fetch", options, ["fetch", "context"])
  const { context, fetch: given } = options
  if (given !== undefined) check.func("fetch", given)
  checkContext(context)

  return async (input, original) => {
    const send = given ?? globalThis.fetch
    const request = isRequest(input) ? input : undefined
    // Copied, as the caller may reuse these for its next request while this one is waiting.
    const target = input instanceof URL ? new URL(input) : input
    const init = { ...original }
    if (init.headers) init.headers = Symbol.iterator in init.headers ? new Headers(init.headers) : { ...init.headers }
    if (init.body) init.body = snapshot(init.body)

    const signal = (init.signal === undefined ? request?.signal : init.signal) ?? undefined
    const usesOwnBody = Boolean(request?.body) && (init.body ?? undefined) === undefined
    const body = request && usesOwnBody ? await bytesOf(request) : undefined
    // Any `init`, even one with only a signal, would reset these.
    const inherited = request && { referrer: request.referrer, referrerPolicy: request.referrerPolicy }

    const transport: Transport<Response> = {
      ...responses,
      request: {
        method: (init.method ?? request?.method ?? "GET").toUpperCase(),
        url: isRequest(target) ? target.url : String(target),
        headers: Object.fromEntries(new Headers(init.headers ?? request?.headers))
      },
      replayable: usesOwnBody ? body !== undefined : !isOneShot(init.body)
    }
    const sent = exchange(transport, policy, rules)
    const call: Callable = async (attempt) => {
      // The caller's signal must still be able to abort the body, after the run is over.
      const either = signal ? AbortSignal.any([signal, attempt.signal]) : attempt.signal
      const resource = request && body ? new Request(request, { method: request.method, body }) : target
      const response = await send(resource, { ...inherited, ...init, signal: either })
      sent.hold(attempt.number, response)
      return response
    }
    let response: unknown
    try {
      response = await drive(call, sent.task, sent.policy, { signal, context })
      return typed(response)
    } finally {
      sent.finish(response)
    }
  }
}
