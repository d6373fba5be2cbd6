// Effect's API and RPC clients make new errors from a response, and keep no reference to it. This tells the enclosing
// runs how to recognise those errors, so that they count as the failure of the write that got the response.
import { at, field, text } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type { HttpClientRequest } from "effect/http/HttpClientRequest"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import type { WriteRecord } from "../writes/record.ts"

type Records = ReadonlyArray<WriteRecord>

const RPC = "rpc"

/** Whether a request is an RPC call. `undefined` if its body is in a format that could be anything. */
const isRpcRequest = ({ body }: HttpClientRequest): boolean | undefined => {
  if (body._tag !== "Uint8Array") return false
  const start = new TextDecoder().decode(body.body.subarray(0, 20))
  if (/ndjson|rpc/.test(body.contentType) || /^\[?\{"(_tag":"Request"|jsonrpc")/.test(start)) return true
  return /^[[{]/.test(start) || body.contentType.includes("form") ? false : undefined
}

const isRpcTransportError = (error: unknown): boolean =>
  text(error, "_tag") === "RpcClientError" && /^(HttpError|RpcClientDefect)$/.test(String(at(error, "reason._tag")))

/**
 * Call this when a request is over. RPC ignores the status, so any answer can become an error. Its wire format is not
 * public, so a write whose response leaves it in doubt counts as RPC if its format is unknown.
 */
export const expectRpcError = (
  records: Records,
  request: HttpClientRequest,
  mayBeApplied: boolean,
  hasDoubtfulResponse: boolean
): void => {
  if (records.length === 0 || !(isRpcRequest(request) ?? hasDoubtfulResponse)) return
  for (const { decoded } of records) {
    if (mayBeApplied) decoded.set(RPC, isRpcTransportError)
    else decoded.delete(RPC)
  }
}

const WRAPPED = "wrapped"

const isWrappedDoubt = (error: unknown): boolean =>
  text(error, "_tag") === "HttpApiClientError" &&
  (text(error, "kind") === "TransportError" || /^(408|5..)$/.test(String(field(error, "status"))))

/** Call this when a request has failed. `HttpApiClientError.wrap` keeps only a failure's kind and status. */
export const expectWrappedError = (records: Records, isInDoubt: boolean): void => {
  for (const { decoded } of records) {
    if (isInDoubt) decoded.set(WRAPPED, isWrappedDoubt)
    else decoded.delete(WRAPPED)
  }
}

const parse = (body: string): unknown => {
  try {
    return JSON.parse(body)
  } catch {
    return body
  }
}

/** Whether an error may have been decoded from a status alone. If its class shows no status, any without data may be. */
const mayStandFor = (status: number, error: unknown): boolean => {
  const declared = at(error, "constructor.ast.annotations.httpApiStatus")
  if (declared !== undefined) return declared === status
  const fields = at(error, "constructor.fields")
  return fields !== undefined && Object.keys(Object(fields)).every((name) => name === "_tag")
}

/** A test for the error that an API client decodes from a body, and the tag of that error if it has one. */
const decodedFrom = (body: string, status: number): [tag: string, test: (error: unknown) => boolean] => {
  if (body === "") return ["", (error) => mayStandFor(status, error)]
  const sent = parse(body)
  if (typeof sent !== "object" || sent === null) return ["", (error) => error === sent]
  const tag = text(sent, "_tag")
  const plain = Object.entries(sent).filter(([, value]) => typeof value !== "object")
  // Decoding may drop a field of a tagged error, or turn it into a date or a class.
  const agrees = (own: unknown, value: unknown): boolean => own === value || (tag !== "" && typeof own !== typeof value)
  const test = (error: unknown): boolean =>
    text(error, "_tag") === tag && plain.length > 0 && plain.every(([key, value]) => agrees(field(error, key), value))
  return [tag, test]
}

/** Call this with a call's last response, if its status is an error. An API client decodes it from `arrayBuffer`. */
export const expectApiError = (records: Records, response: HttpClientResponse, isInDoubt: boolean): void => {
  const { status } = response
  if (!isInDoubt) {
    // The same error may now come from this call, which is safe to repeat.
    for (const { decoded } of records) {
      for (const key of decoded.keys()) if (key.startsWith(`${status} `)) decoded.delete(key)
    }
  } else if (records.length > 0) {
    const own = Object.hasOwn(response, "arrayBuffer") ? response.arrayBuffer : undefined
    // The getter is read only on use, because it may start to consume the body.
    const read = (): HttpClientResponse["arrayBuffer"] =>
      own ?? Reflect.get(Object.getPrototypeOf(response), "arrayBuffer", response)
    const note = (bytes: ArrayBuffer): ArrayBuffer => {
      const [tag, test] = decodedFrom(new TextDecoder().decode(bytes), status)
      for (const { decoded } of records) decoded.set(`${status} ${tag}`, test)
      return bytes
    }
    Object.defineProperty(response, "arrayBuffer", { get: () => Effect.map(read(), note), configurable: true })
  }
}
