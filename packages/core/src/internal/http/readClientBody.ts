// The option `readBody`, for an HttpClient.
import type { Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as HttpClientError from "effect/http/HttpClientError"
import * as HttpClientResponse from "effect/http/HttpClientResponse"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Outcome } from "../../Event.ts"
import { asBrokenBody, forbidsBody, initOf, outlivesBody, withHeadOf } from "./readBody.ts"

type ClientResponse = HttpClientResponse.HttpClientResponse
type ClientError = HttpClientError.HttpClientError

/** The property in which `HttpClientResponse.toWeb` looks for the underlying Response. */
const WEB_SOURCE = "~effect/http/HttpClientResponse/WebSource"

/**
 * Makes each body accessor of a response read from `body`. The response is changed in place, because errors refer to
 * it, and Effect uses its identity to look up which parts of its URL to redact.
 */
const readFrom = (response: ClientResponse, body: Exit.Exit<ArrayBuffer, ClientError>): void => {
  const { headers, request, status } = response
  const source = Option.getOrUndefined(HttpClientResponse.toWeb(response))
  const webOf = (bytes: ArrayBuffer): Response =>
    new Response(forbidsBody(status) ? null : bytes, initOf(status, Object.entries(headers)))
  const asOwnError = ({ reason }: ClientError): ClientError =>
    new HttpClientError.HttpClientError({
      reason: new HttpClientError.DecodeError({ request, response, cause: reason.cause })
    })
  const decode = <A>(accessor: (copy: ClientResponse) => Effect.Effect<A, ClientError>): Work<A> =>
    Effect.flatMap(body, (bytes) =>
      Effect.mapError(accessor(HttpClientResponse.fromWeb(request, webOf(bytes))), asOwnError)
    )
  const chunk = Effect.map(body, (bytes) => new Uint8Array(bytes))
  const accessors = {
    arrayBuffer: body,
    text: decode((copy) => copy.text),
    json: decode((copy) => copy.json),
    formData: decode((copy) => copy.formData),
    urlParamsBody: decode((copy) => copy.urlParamsBody),
    stream: Stream.filter(Stream.fromEffect(chunk), (bytes) => bytes.length > 0),
    [WEB_SOURCE]: () => (source && Exit.isSuccess(body) ? withHeadOf(source, webOf(body.value)) : source)
  }
  for (const [name, value] of Object.entries(accessors)) {
    Object.defineProperty(response, name, { value, configurable: true })
  }
}

const read = (response: ClientResponse, retried: ReadonlySet<number>): Work<void> => {
  // An upgrade has no body to read.
  if (response.status < 200) return Effect.void
  return Effect.matchEffect(response.arrayBuffer, {
    onSuccess: (bytes) => Effect.sync(() => readFrom(response, Exit.succeed(bytes))),
    onFailure: (error) => {
      if (outlivesBody(response, retried)) return Effect.sync(() => readFrom(response, Exit.fail(error)))
      // Use a TransportError, because Effect's DecodeError carries the response and would be classified by its status.
      const fields = { request: response.request, description: "the body broke", cause: error.reason.cause }
      const reason = new HttpClientError.TransportError(fields)
      return Effect.fail(asBrokenBody(new HttpClientError.HttpClientError({ reason })))
    }
  })
}

/**
 * Reads the body of the response that `sending` gives, or that it fails with because of `filterStatusOk`. `ifStalled`
 * receives the outcome to use if that takes too long.
 */
export const withBodyRead = (
  sending: Work<ClientResponse>,
  retried: ReadonlySet<number>,
  ifStalled: (outcome: (timeout: unknown) => Outcome) => void
): Work<ClientResponse> => {
  const readFor = (response: ClientResponse, outcome: Outcome): Work<void> => {
    if (outlivesBody(response, retried)) {
      ifStalled((cause) => {
        const reason = new HttpClientError.DecodeError({ request: response.request, response, cause })
        readFrom(response, Exit.fail(new HttpClientError.HttpClientError({ reason })))
        return outcome
      })
    }
    return read(response, retried)
  }
  const readRefused = (error: unknown): Work<void> =>
    HttpClientError.isHttpClientError(error) && error.reason._tag === "StatusCodeError"
      ? readFor(error.reason.response, Exit.fail(error))
      : Effect.void
  return Effect.tap(Effect.tapError(sending, readRefused), (response) => readFor(response, Exit.succeed(response)))
}
