// Adds retries to an Effect `HttpClient`.
import { check, safeWords, typed, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import * as HttpClient from "effect/http/HttpClient"
import * as HttpClientError from "effect/http/HttpClientError"
import * as HttpClientRequest from "effect/http/HttpClientRequest"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import type { HttpMethod } from "effect/http/HttpMethod"
import * as Option from "effect/Option"
import { hasProperty } from "effect/Predicate"
import * as Record from "effect/Record"
import { TracerSpanAnnotations } from "effect/References"
import * as Stream from "effect/Stream"
import type { Outcome } from "../../Event.ts"
import { enclose } from "../engine/link.ts"
import { enclosingOf } from "../engine/enclosing.ts"
import { loop } from "../engine/loop.ts"
import { valueOf } from "../engine/task.ts"
import { type Instant, instant } from "../engine/time.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { recordsAround } from "../writes/write.ts"
import { expectApiError, expectRpcError, expectWrappedError } from "./decoded.ts"
import { Exchange, type Transport } from "./exchange.ts"
import type { ClientOptions } from "./public.ts"
import { withBodyRead } from "./readClientBody.ts"
import { ReplacedKeys } from "./replacedKeys.ts"
import { isOneShot } from "./replay.ts"
import { keyOf, rulesOf } from "./rules.ts"
import { bareResponse, isAttemptTimeout, isDeadlineExceeded, type StandIns, withTypeOf } from "./standIns.ts"
import { timeoutValue } from "./timeoutHeader.ts"
import type { Sending } from "./unsent.ts"

type Request = HttpClientRequest.HttpClientRequest
type Response = HttpClientResponse.HttpClientResponse
type Client = HttpClient.HttpClient.With<unknown>

const isResponse = (value: unknown): value is Response => hasProperty(value, HttpClientResponse.TypeId)

/** Finds the response in a result or an error. A client with `filterStatusOk` puts failed responses inside errors. */
const responseIn = (value: unknown): Response | undefined => {
  if (isResponse(value)) return value
  return HttpClientError.isHttpClientError(value) ? value.response : undefined
}

const standIns = (method: string, url: string): StandIns => {
  // A request can have any method, though `make` is typed for the standard ones.
  const request = HttpClientRequest.make(method as HttpMethod)(url)
  const bare = (response: Response): Response =>
    Object.assign(HttpClientResponse.fromWeb(request, bareResponse(response, url)), {
      toString: () => `HTTP ${response.status}`
    })
  return (value) => {
    if (isResponse(value)) return bare(value)
    // Any other error is the caller's own, and must keep its type.
    if (!HttpClientError.isHttpClientError(value)) return value
    const fields = { request, description: safeWords(value), ...(value.response && { response: bare(value.response) }) }
    // Build the same class of reason. The cast is safe, as `fields` has a response exactly when the original has one.
    const Reason = value.reason.constructor as new (fields: object) => HttpClientError.HttpClientErrorReason
    return withTypeOf(value, new HttpClientError.HttpClientError({ reason: new Reason(fields) }))
  }
}

const transport: Transport<Response> = {
  responseIn,
  headOf: (response) => response,
  // A response has no `close` method. Opening its stream and closing it unread aborts the request.
  release: (response) => void Effect.runFork(Effect.scoped(Stream.toPull(response.stream))),
  standIns
}

const urlOf = (request: Request): URL | undefined => Option.getOrUndefined(HttpClientRequest.toUrl(request))

/**
 * Whether a response or an error belongs to a different request, as when `followRedirects` has made one for a redirect.
 */
const isOfLaterRequest = (request: Request, value: unknown): boolean => {
  const last = isResponse(value) || HttpClientError.isHttpClientError(value) ? value.request : undefined
  return last?.method !== request.method || urlOf(last)?.href !== urlOf(request)?.href
}

const sendingOf = (request: Request, replayStreams: boolean): Sending => {
  const { body } = request
  return {
    head: request,
    url: () => urlOf(request),
    isReplayable: () => (body._tag === "Stream" ? replayStreams : body._tag !== "Raw" || !isOneShot(body.body)),
    mayRedirect: true,
    isOfLaterRequest: (value) => isOfLaterRequest(request, value)
  }
}

const isRedirect = (response: Response | undefined): boolean =>
  response !== undefined && response.status >= 300 && response.status < 400

const RESEND_COUNT = "http.request.resend_count"

/**
 * Sends a retry with OpenTelemetry's resend count on its span. Requests that are made while preparing it, such as one
 * for a token, do not get the count.
 */
const resend = (self: Client, prepare: Work<Request>, count: number): Work<Response> => {
  const uncounted = Effect.updateService(prepare, TracerSpanAnnotations, (all) => Record.remove(all, RESEND_COUNT))
  return Effect.annotateSpans(self.postprocess(uncounted), RESEND_COUNT, count)
}

const asClientError = (error: unknown, request: Request): unknown => {
  if (!isAttemptTimeout(error) && !isDeadlineExceeded(error)) return error
  const reason = new HttpClientError.TransportError({ request, description: error.message, cause: error })
  return new HttpClientError.HttpClientError({ reason })
}

/**
 * A call that must wait for the throttle. Its origin is known only once middleware has built the request, which happens
 * inside an attempt. So that run is dropped without an event, and a new one waits and then builds the request afresh.
 */
interface Queued {
  readonly request: Request
  /** When the call began. */
  readonly since: Instant | undefined
}

/** Makes a client retry. Each attempt runs the whole client, including the middleware that prepares the request. */
export const retryingClient = (
  policy: Settings,
  options: ClientOptions & { readonly failsWith?: unknown }
): ((self: Client) => Client) => {
  const rules = rulesOf("HttpRetry.client", policy, options, ["replayStreams", "failsWith"])
  const replayStreams = check.oneOf("replayStreams", options.replayStreams ?? false, [true, false])
  const failsWith = check.oneOf("failsWith", options.failsWith, ["HttpClientError", undefined])

  const replacedKeys = new ReplacedKeys()

  const send = (self: Client, given: Work<Request>, fiber: Fiber<unknown, unknown>, queued?: Queued): Work => {
    const header = rules.timeoutHeader
    const outer = enclosingOf(fiber.context)
    const exchange = new Exchange(transport, policy, rules, fiber.context, enclose(outer), queued?.since)
    const startedAt = policy.guards.throttle && instant(exchange.run.clock)
    let request = queued?.request ?? HttpClientRequest.empty
    if (queued) exchange.throttleBy(sendingOf(request, replayStreams))
    let mustQueue: Queued | undefined
    let key: string | undefined
    /** The wrapped client's latest result or error. */
    let latestFromClient: unknown

    const call = ({ number }: Attempt): Work => {
      let isPrepared = false
      let madeKey: string | undefined
      const timeLeftNow = header ? timeoutValue(header, exchange.run) : undefined
      const takeTurn = (made: Request): Work<Request> => {
        const turns = exchange.throttleBy(sendingOf(made, replayStreams))
        if (!turns || turns.take(number) || number > 1) return Effect.succeed(made)
        mustQueue = { request: made, since: startedAt }
        exchange.run.listener = undefined
        return Effect.interrupt
      }
      const prepare = Effect.map(startedAt === undefined ? given : Effect.flatMap(given, takeTurn), (made) => {
        madeKey = keyOf(made)
        key ??= madeKey && replacedKeys.take(madeKey)
        // Keep the first attempt's idempotency key, because the server would treat a new key as a new write.
        request = key && key !== madeKey ? HttpClientRequest.setHeader(made, "idempotency-key", key) : made
        isPrepared = true
        exchange.learn(sendingOf(request, replayStreams))
        exchange.send()
        const timeLeft = header && timeLeftNow?.(request.headers[header])
        return timeLeft ? HttpClientRequest.setHeader(request, header, timeLeft) : request
      })
      const sending = Effect.suspend(() => {
        exchange.expectRequest()
        return number > 1 ? resend(self, prepare, number - 1) : self.postprocess(prepare)
      })
      const attempt = rules.readBody
        ? withBodyRead(sending, rules.statuses, (outcome) => exchange.ifStalled(number, outcome))
        : sending
      // Middleware may have caught the interruption that leads to the queue.
      const orQueue = (exit: Outcome): Work => (mustQueue ? Effect.interrupt : exit)
      const whole = startedAt === undefined ? attempt : Effect.flatMap(Effect.exit(attempt), orQueue)
      return Effect.onExitPrimitive(whole, (exit) => {
        const value = valueOf(exit)
        latestFromClient = value ?? latestFromClient
        if (!isPrepared && HttpClientError.isHttpClientError(value)) {
          exchange.failInMiddleware(value, sendingOf(value.request, false))
        }
        const response = responseIn(value)
        if (response) exchange.hold(number, response)
        if (key && madeKey && key !== madeKey && isRedirect(response)) replacedKeys.remember(madeKey, key)
        return undefined
      })
    }
    const run = Effect.onExitPrimitive(loop(exchange.run, fiber, call), (exit) => {
      const isInDoubt = exchange.finish(valueOf(exit), Exit.hasInterrupts(exit))
      const records = recordsAround(outer)
      const response = responseIn(valueOf(exit))
      expectRpcError(records, request, exchange.isSent, isInDoubt && !!response)
      if (!response || response.status >= 400) expectWrappedError(records, isInDoubt)
      if (response && response.status >= 400) expectApiError(records, response, isInDoubt)
      return undefined
    })
    const typedRun = failsWith
      ? Effect.mapError(run, (error) => (error === latestFromClient ? error : asClientError(error, request)))
      : run
    if (startedAt === undefined) return typedRun
    return Effect.catchCause(typedRun, (cause) =>
      mustQueue ? send(self, given, fiber, mustQueue) : Effect.failCause(cause)
    )
  }

  return (self) =>
    HttpClient.makeWith(
      (request: Work<Request>) => typed<Work<Response>>(Effect.withFiber((fiber) => send(self, request, fiber))),
      self.preprocess
    )
}
