import { check, typed } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as HttpClient from "effect/http/HttpClient"
import * as HttpClientError from "effect/http/HttpClientError"
import * as HttpClientRequest from "effect/http/HttpClientRequest"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import type { HttpMethod } from "effect/http/HttpMethod"
import { hasProperty } from "effect/Predicate"
import * as Stream from "effect/Stream"
import type { ClientOptions } from "./public.ts"
import type { Settings } from "../policy/settings.ts"
import { type EffectTask, execute } from "../engine/loop.ts"
import { valueOf } from "../engine/outcome.ts"
import { isOneShot } from "./body.ts"
import { exchange } from "./exchange.ts"
import { safeWords } from "./network.ts"
import { rulesOf } from "./rules.ts"
import { bareResponse, type StandIns } from "./standIns.ts"

type Request = HttpClientRequest.HttpClientRequest
type Response = HttpClientResponse.HttpClientResponse
type Client = HttpClient.HttpClient.With<unknown>

const isResponse = (value: unknown): value is Response => hasProperty(value, HttpClientResponse.TypeId)

/** A client with `filterStatusOk` beneath gives its responses inside errors. */
const responseIn = (value: unknown): Response | undefined =>
  isResponse(value) ? value : HttpClientError.isHttpClientError(value) ? value.response : undefined

/** A response has no `close`. Opening its stream and closing that unread is what aborts the exchange. */
const release = (response: Response): void => void Effect.runFork(Effect.scoped(Stream.toPull(response.stream)))

const standIns =
  (original: Request) =>
  (url: string): StandIns => {
    // A request can have any method, though `make` is typed for the standard ones.
    const request = HttpClientRequest.make(original.method as HttpMethod)(url)
    const bare = (response: Response): Response =>
      Object.assign(HttpClientResponse.fromWeb(request, bareResponse(response, url)), {
        toString: () => `HTTP ${response.status}`
      })
    return (value) => {
      if (isResponse(value)) return bare(value)
      // Any other error is the caller's own, and must keep its type.
      if (!HttpClientError.isHttpClientError(value)) return value
      const fields = {
        request,
        description: safeWords(value),
        ...(value.response && { response: bare(value.response) })
      }
      // The same class of reason, which has a response just when the original has.
      const Reason = value.reason.constructor as new (fields: object) => HttpClientError.HttpClientErrorReason
      return new HttpClientError.HttpClientError({ reason: new Reason(fields) })
    }
  }

/** Makes a client retry. */
export const retryingClient = (policy: Settings, options: ClientOptions): ((self: Client) => Client) => {
  const rules = rulesOf("HttpRetry.client", options, ["replayStreams"])
  const replayStreams = check.oneOf("replayStreams", options.replayStreams ?? false, [true, false])
  return HttpClient.transform((send, request) => {
    const work = Effect.suspend(() => {
      const { body } = request
      const replayable = body._tag === "Stream" ? replayStreams : body._tag !== "Raw" || !isOneShot(body.body)
      const sent = exchange<Response>(
        { request, replayable, responseIn, headOf: (response) => response, release, standIns: standIns(request) },
        policy,
        rules
      )
      const call: EffectTask["call"] = ({ number }) =>
        Effect.onExitPrimitive(send, (exit) => {
          const response = responseIn(valueOf(exit))
          if (response) sent.hold(number, response)
          return undefined
        })
      return Effect.onExitPrimitive(execute({ ...sent.task, call }, sent.policy), (exit) => {
        sent.finish(valueOf(exit))
        return undefined
      })
    })
    return typed<Effect.Effect<Response, unknown>>(work)
  })
}
