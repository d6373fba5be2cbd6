// Classifier reads some details of Effect's errors that Effect does not promise. Each test has Effect raise one.
import { Duplex } from "node:stream"
import { NodeSocket } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Classifier } from "@reprise/core"
import { Effect, Layer, Schema } from "effect"
import { Rpc, RpcClient, RpcGroup, RpcSerialization } from "effect/rpc"
import { Socket } from "effect/socket"
import { deadUrl } from "../support/port.ts"

const changed = (what: string, file = "families/sockets.ts") =>
  `Effect no longer ${what}, so that failure is not retried. Update failures/${file} in @reprise/schedules`

/** A connection whose peer reads nothing and says nothing. */
const silent = () => new Duplex({ read() {}, write() {}, highWaterMark: 1 })

const failureOfCall = (connection: Duplex) =>
  Effect.gen(function* () {
    const socket = Layer.effect(Socket.Socket, NodeSocket.fromDuplex(Effect.succeed(connection as never)))
    const protocol = RpcClient.layerProtocolSocket({ pingInterval: 10 })
    const services = yield* Layer.build(Layer.provide(protocol, [socket, RpcSerialization.layerNdjson]))
    const client = yield* Effect.provide(RpcClient.make(RpcGroup.make(Rpc.make("ask"))), services)
    return yield* Effect.flip(client.ask())
  })

it("an HttpApi error's class keeps its status in ast.annotations", () => {
  class Down extends Schema.TaggedError<Down>()("Down", {}, { httpApiStatus: 503 }) {}
  const message = changed("keeps httpApiStatus in the annotations of an error's class", "response.ts")
  expect(Classifier.transient(new Down()), message).toBe(true)
})

it.live("RpcClient reports a silent server with the words 'ping timeout'", () =>
  Effect.gen(function* () {
    const error = yield* failureOfCall(new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() }))
    const message = changed("gives 'ping timeout' as the cause of a SocketReadError")
    expect(error.reason, message).toMatchObject({ _tag: "SocketReadError", cause: { message: "ping timeout" } })
    expect(Classifier.transient(error), message).toBe(true)
  })
)

it.live("NodeSocket reports the end of a connection as the close code 1000", () =>
  Effect.gen(function* () {
    const connection = new Duplex({
      read() {},
      write(_chunk, _encoding, done) {
        this.push(null)
        done()
      }
    })
    const error = yield* failureOfCall(connection)
    const message = changed("reports the end of a TCP connection as the close code 1000")
    expect(error.reason, message).toMatchObject({ _tag: "SocketCloseError", code: 1000 })
    expect(Classifier.transient(error), message).toBe(true)
  })
)

it.live("NodeSocket reports a close during a write with the words 'socket closed'", () =>
  Effect.gen(function* () {
    const connection = silent()
    const socket = yield* NodeSocket.fromDuplex(Effect.succeed(connection as never))
    yield* socket.reader
    const writer = yield* socket.writer
    setImmediate(() => connection.destroy())
    const error = yield* Effect.flip(writer.write("hello"))
    const message = changed("gives 'socket closed' as the cause of a SocketWriteError")
    expect(error.reason, message).toMatchObject({ _tag: "SocketWriteError", cause: { message: "socket closed" } })
    expect(Classifier.transient(error), message).toBe(true)
  })
)

it.live("Socket keeps a WebSocket's error event as the cause", () =>
  Effect.gen(function* () {
    const socket = yield* Socket.makeWebSocket((yield* deadUrl).replace("http", "ws"))
    const error = yield* Effect.flip(socket.reader)
    const message = changed("gives a WebSocket's error event as the cause of a SocketOpenError")
    expect(error.reason, message).toMatchObject({ _tag: "SocketOpenError", cause: { type: "error" } })
    expect(Classifier.transient(error), message).toBe(true)
  }).pipe(Effect.provide(NodeSocket.layerWebSocketConstructor))
)
