// Every reason in Effect's HttpApi, RPC, socket and platform errors. integration/effect raises the real ones.
import { describe, expect, it } from "@effect/vitest"
import { Classifier } from "@reprise/schedules"
import { PlatformError, Schema } from "effect"
import { HttpApiError } from "effect/http-api"
import { HttpApiClientError } from "effect/http-api/HttpApiClientError"
import { RpcClientDefect, RpcClientError } from "effect/rpc/RpcClientError"
import { Socket } from "effect/socket"
import { WorkerReceiveError, WorkerSendError, WorkerSpawnError, WorkerUnknownError } from "effect/workers/WorkerError"

const kindOf = (error: unknown) => {
  if (Classifier.unapplied(error)) return "unapplied"
  return Classifier.transient(error) ? "transient" : "permanent"
}
const coded = (code: string) => Object.assign(new Error(code), { code })

describe("an HttpApi error", () => {
  const declared = (httpApiStatus: number, fields: object = {}) => {
    class Failure extends Schema.TaggedError<Failure>()("Failure", {}, { httpApiStatus }) {}
    return Object.assign(new Failure(), fields)
  }

  it("is classified as its declared status is", () => {
    for (let status = 200; status < 600; status++) {
      expect(kindOf(declared(status)), `status ${status}`).toBe(kindOf({ status }))
      expect(Classifier.throttled(declared(status)), `status ${status}`).toBe(status === 429)
    }
  })

  it.each([
    [404, { cause: coded("ECONNRESET") }, "transient"],
    [503, { cause: coded("ECONNREFUSED") }, "unapplied"],
    [429, { cause: coded("ECONNRESET") }, "transient"],
    [503, { cause: { status: 401 } }, "permanent"],
    [500, { cause: new TypeError("not a function") }, "permanent"],
    [409, { isRetryable: true }, "transient"],
    [503, { isRetryable: false }, "permanent"]
  ])("declared as %d goes by what else it holds: %o", (status, fields, kind) => {
    expect(kindOf(declared(status, fields))).toBe(kind)
  })

  it("of Effect's own is transient only for a 408, 500 or 503", () => {
    const errors = Object.entries(HttpApiError).flatMap(([name, Class]) =>
      typeof Class === "function" && "ast" in Class && !/NoContent|Issue/.test(name)
        ? [Reflect.construct(Class, [{}])]
        : []
    )
    expect(new Set(errors.filter(Classifier.transient).map((error) => error._tag))).toEqual(
      new Set(["RequestTimeout", "InternalServerError", "InternalServerErrorProblem", "ServiceUnavailable"])
    )
  })
})

it.each([
  ["TransportError", undefined, "transient"],
  ["StatusCodeError", 503, "transient"],
  ["StatusCodeError", 404, "permanent"],
  ["DecodeError", 429, "unapplied"],
  ["DecodeError", 200, "permanent"],
  ["EmptyBodyError", 200, "permanent"],
  ["EncodeError", undefined, "permanent"],
  ["InvalidUrlError", undefined, "permanent"],
  ["SchemaError", undefined, "permanent"]
] as const)("an HttpApiClientError of the kind %s, with the status %s, is %s", (kind, status, expected) => {
  expect(kindOf(new HttpApiClientError({ kind, status }))).toBe(expected)
})

describe("a PlatformError", () => {
  const failure = (_tag: PlatformError.SystemErrorTag, cause?: unknown) =>
    PlatformError.systemError({ _tag, module: "FileSystem", method: "open", cause })

  const kinds: Record<PlatformError.SystemErrorTag, string> = {
    AlreadyExists: "permanent",
    BadResource: "permanent",
    Busy: "transient",
    DirectoryNotEmpty: "permanent",
    InvalidData: "permanent",
    NotFound: "permanent",
    PermissionDenied: "permanent",
    TimedOut: "transient",
    UnexpectedEof: "permanent",
    Unknown: "permanent",
    WouldBlock: "transient",
    WriteZero: "permanent"
  }

  it.each(Object.entries(kinds))("with the reason %s is %s", (tag, kind) => {
    expect(kindOf(failure(tag as PlatformError.SystemErrorTag))).toBe(kind)
  })

  it("goes by its cause, if that is known", () => {
    expect(kindOf(failure("Unknown", coded("EAGAIN")))).toBe("transient")
    expect(kindOf(failure("TimedOut", coded("UND_ERR_CONNECT_TIMEOUT")))).toBe("unapplied")
  })

  it("is not confused with another error of the same tag", () => {
    expect(kindOf({ _tag: "Busy" })).toBe("permanent")
  })
})

describe("an RpcClientError", () => {
  const { SocketCloseError, SocketOpenError, SocketReadError, SocketUpgradeError, SocketWriteError } = Socket

  it.each([
    ["a refused connection", "unapplied", new SocketOpenError({ kind: "Unknown", cause: coded("ECONNREFUSED") })],
    ["a slow connection", "transient", new SocketOpenError({ kind: "Timeout", cause: new Error() })],
    ["a reset", "transient", new SocketReadError({ cause: coded("ECONNRESET") })],
    ["a full buffer", "permanent", new SocketReadError({ cause: new Error("Socket highWaterMark exceeded") })],
    ["a broken pipe", "transient", new SocketWriteError({ cause: coded("EPIPE") })],
    ["a destroyed stream", "transient", new SocketWriteError({ cause: coded("ERR_STREAM_DESTROYED") })],
    ["an unsupported upgrade", "permanent", new SocketUpgradeError({})],
    ["a reset in an upgrade", "transient", new SocketUpgradeError({ cause: coded("ECONNRESET") })],
    ["a clean close", "transient", new SocketCloseError({ code: 1000 })],
    ["a close with no code", "transient", new SocketCloseError({ code: 1005 })],
    ["a policy violation", "permanent", new SocketCloseError({ code: 1008 })],
    ["a reply that it cannot decode", "permanent", new RpcClientDefect({ message: "", cause: new SyntaxError() })],
    ["a worker with no room to start", "transient", new WorkerSpawnError({ message: "", cause: coded("EMFILE") })],
    ["a failed send to a worker", "permanent", new WorkerSendError({ message: "" })],
    ["a worker's crash", "permanent", new WorkerReceiveError({ message: "" })],
    ["a worker's other failure", "permanent", new WorkerUnknownError({ message: "" })]
  ])("for %s is %s", (_, kind, reason) => {
    expect(kindOf(new RpcClientError({ reason }))).toBe(kind)
  })
})
