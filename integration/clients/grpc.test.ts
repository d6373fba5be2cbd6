import { once } from "node:events"
import { createServer, type ServerHttp2Stream } from "node:http2"
import type { AddressInfo, Socket } from "node:net"
import * as grpc from "@grpc/grpc-js"
import { freePort } from "../../packages/core/test/support/port.ts"
import { type Row, testRows } from "./table.ts"

const client = "@grpc/grpc-js"
const same = (bytes: Buffer) => bytes

const errorAt = (port: number, timeout = 20_000): Promise<unknown> => {
  const channel = new grpc.Client(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0
  })
  const options = { deadline: Date.now() + timeout }
  return new Promise((resolve) => {
    channel.makeUnaryRequest("/test.Things/Make", same, same, Buffer.from("hi"), options, resolve)
  }).finally(() => channel.close())
}

type Answer = (stream: ServerHttp2Stream, sockets: ReadonlyArray<Socket>) => void

const raising = (answer: Answer, timeout?: number) => async () => {
  const sockets: Array<Socket> = []
  const server = createServer().on("connection", (socket: Socket) => sockets.push(socket))
  server.on("stream", (stream: ServerHttp2Stream) => {
    stream.on("error", () => {})
    stream.resume().on("end", () => answer(stream, sockets))
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  try {
    return await errorAt((server.address() as AddressInfo).port, timeout)
  } finally {
    server.close()
    for (const socket of sockets) socket.destroy()
  }
}

const failWith = (code: grpc.status, pushback?: number) =>
  raising((stream) => {
    const headers = { ":status": 200, "content-type": "application/grpc", "grpc-status": code, "grpc-message": "no" }
    stream.respond({ ...headers, ...(pushback && { "grpc-retry-pushback-ms": pushback }) }, { endStream: true })
  })

const dropped = raising((_, sockets) => sockets.forEach((socket) => socket.destroy()))

// A server may pass on the code and the words of a call of its own, so no error of gRPC is `unapplied`.
const rows: Array<Omit<Row, "client">> = [
  { fault: "a rate limit", raise: failWith(grpc.status.RESOURCE_EXHAUSTED, 1500), expected: "transient", wait: 1500 },
  { fault: "a conflict", raise: failWith(grpc.status.ABORTED), expected: "transient" },
  { fault: "a request for no retry", raise: failWith(grpc.status.UNAVAILABLE, -1), expected: "lasting" },
  { fault: "a refused connection", raise: async () => errorAt(await freePort()), expected: "transient" },
  { fault: "a lost reply", raise: dropped, expected: "transient" },
  { fault: "a timeout", raise: raising(() => {}, 100), expected: "transient" },
  { fault: "a bad argument", raise: failWith(grpc.status.INVALID_ARGUMENT), expected: "lasting" }
]

testRows(
  "gRPC",
  rows.map((row) => ({ client, ...row }))
)
