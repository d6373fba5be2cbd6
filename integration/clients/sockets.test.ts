// ws, and Effect's sockets over TCP, over ws and over the platform's WebSocket.
import { once } from "node:events"
import { createServer } from "node:http"
import type { Socket as TcpSocket } from "node:net"
import { NodeSocket } from "@effect/platform-node"
import { Effect, Stream } from "effect"
import { Socket } from "effect/socket"
import { WebSocket, WebSocketServer } from "ws"
import { type Row, testRows } from "./table.ts"
import { freePort, host, ignore, withServer } from "./tcp.ts"

type Serve = (socket: TcpSocket) => void
type Connect = (port: number, timeout?: number) => Promise<unknown>

const accept =
  (then: (peer: WebSocket) => void): Serve =>
  (socket) => {
    const server = createServer()
    new WebSocketServer({ server }).on("connection", then)
    server.emit("connection", socket)
  }
const closeWith = (code: number) => accept((peer) => peer.close(code))
const refuseWith =
  (status: number): Serve =>
  (socket) =>
    socket.once("data", () => socket.end(`HTTP/1.1 ${status} No\r\ncontent-length: 0\r\n\r\n`))
const hangUp: Serve = (socket) => socket.once("data", () => socket.end())

const plainWs: Connect = (port, handshakeTimeout) =>
  once(new WebSocket(`ws://${host}:${port}`, { handshakeTimeout }), "open")

const failureOf = (socket: Effect.Effect<Socket.Socket>) =>
  Effect.flatMap(socket, (opened) => Stream.runDrain(Socket.toStream(opened))).pipe(Effect.flip, Effect.runPromise)

const effectTcp: Connect = (port) => failureOf(NodeSocket.makeNet({ host, port }))
const effectOver =
  (make: (url: string) => Socket.WebSocketLike): Connect =>
  (port, openTimeout) =>
    failureOf(
      Effect.provideService(
        Socket.makeWebSocket(`ws://${host}:${port}`, { openTimeout }),
        Socket.WebSocketConstructor,
        make
      )
    )
const effectWs = effectOver((url) => new WebSocket(url).on("error", ignore))
const effectGlobal = effectOver((url) => new globalThis.WebSocket(url))

const against = (serve: Serve, connect: Connect) => () => withServer(serve, connect)
const refused = (connect: Connect) => async () => connect(await freePort())
const unanswered = (connect: Connect) => () => withServer(ignore, (port) => connect(port, 50))

const ofWs: Array<Omit<Row, "client">> = [
  { fault: "a rate limit", expected: "unapplied", raise: against(refuseWith(429), plainWs) },
  { fault: "a 503", expected: "transient", raise: against(refuseWith(503), plainWs) },
  { fault: "a refused connection", expected: "unapplied", raise: refused(plainWs) },
  { fault: "a lost reply", expected: "transient", raise: against(hangUp, plainWs) },
  { fault: "a timeout", expected: "transient", raise: unanswered(plainWs) },
  { fault: "a 401", expected: "lasting", raise: against(refuseWith(401), plainWs) }
]

const ofEffect: Array<Omit<Row, "client">> = [
  { fault: "a refused TCP connection", expected: "unapplied", raise: refused(effectTcp) },
  { fault: "a refused connection over ws", expected: "transient", raise: refused(effectWs) },
  { fault: "a refused connection over the platform's WebSocket", expected: "transient", raise: refused(effectGlobal) },
  { fault: "a 429 over ws", expected: "transient", raise: against(refuseWith(429), effectWs) },
  { fault: "a 401 over ws", expected: "lasting", raise: against(refuseWith(401), effectWs) },
  { fault: "a timeout", expected: "transient", raise: unanswered(effectWs) },
  {
    fault: "a lost connection",
    expected: "transient",
    raise: against(
      accept((peer) => peer.terminate()),
      effectWs
    )
  },
  { fault: "a restart", expected: "transient", raise: against(closeWith(1012), effectGlobal) },
  { fault: "a request to try later", expected: "transient", raise: against(closeWith(1013), effectWs) },
  { fault: "a normal close", expected: "lasting", raise: against(closeWith(1000), effectWs) },
  { fault: "a breach of policy", expected: "lasting", raise: against(closeWith(1008), effectGlobal) }
]

testRows("Sockets", [
  ...ofWs.map((fault) => ({ client: "ws", ...fault })),
  ...ofEffect.map((fault) => ({ client: "effect", ...fault }))
])
