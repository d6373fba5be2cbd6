import { promisify } from "node:util"
import { expect, it } from "@effect/vitest"
import * as grpc from "@grpc/grpc-js"
import { Effect } from "effect"
import { deadUrl, kindOf, rejectionOf } from "./support.ts"

const same = (bytes: Buffer) => bytes
const path = "/test.Echo/Fail"

/** Fails with the code that the request names, and never answers 0. */
const server = Effect.gen(function* () {
  const server = new grpc.Server({ "grpc.max_receive_message_length": 100 })
  const fail: grpc.handleUnaryCall<Buffer, Buffer> = ({ request }, answer) => {
    const code = Number(request.toString())
    if (code !== 0) answer({ code, details: "no" })
  }
  server.register(path, fail, same, same, "unary")
  yield* Effect.addFinalizer(() => Effect.sync(() => server.forceShutdown()))
  const bind = promisify(server.bindAsync.bind(server))
  return `127.0.0.1:${yield* Effect.promise(() => bind("127.0.0.1:0", grpc.ServerCredentials.createInsecure()))}`
})

const kindOfCall = (address: string, request: string, timeout = 20_000) =>
  Effect.gen(function* () {
    const client = new grpc.Client(address, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 })
    yield* Effect.addFinalizer(() => Effect.sync(() => client.close()))
    const options = { deadline: Date.now() + timeout }
    const call = () =>
      new Promise((resolve, reject) =>
        client.makeUnaryRequest(path, same, same, Buffer.from(request), options, (error, reply) =>
          error ? reject(error) : resolve(reply)
        )
      )
    return kindOf(yield* rejectionOf(call))
  })

it.live("four of gRPC's sixteen codes are transient, and none is unapplied", () =>
  Effect.gen(function* () {
    const address = yield* server
    const known: Record<string, string> = {}
    for (let code = 1; code <= 16; code++) {
      const kind = yield* kindOfCall(address, `${code}`)
      if (kind !== "neither") known[grpc.status[code]!] = kind
    }
    expect(known).toEqual({
      DEADLINE_EXCEEDED: "transient",
      RESOURCE_EXHAUSTED: "transient",
      ABORTED: "transient",
      UNAVAILABLE: "transient"
    })
  })
)

it.live("a deadline and a dead server are transient, and a message that is too large is not", () =>
  Effect.gen(function* () {
    const address = yield* server
    expect(yield* kindOfCall(address, "0", 50)).toBe("transient")
    expect(yield* kindOfCall(new URL(yield* deadUrl).host, "0")).toBe("transient")
    expect(yield* kindOfCall(address, "0".repeat(200))).toBe("neither")
  })
)
