import { once } from "node:events"
import { type AddressInfo, connect, createServer, type Socket } from "node:net"
import { Effect } from "effect"

export type Fault = "a refused connection" | "a lost reply" | "a 429" | "a 503" | "a hang"

const answer = (status: number) => `HTTP/1.1 ${status} Refused\r\nconnection: close\r\ncontent-length: 0\r\n\r\n`

/**
 * A TCP gateway to a loopback port, whose first connection has a fault. Only a refused connection and a 429 keep the
 * request from the server. For a refused connection, the port stays closed until `open` is called.
 */
export const gateway = Effect.fn(function* (target: number, fault: Fault) {
  const sockets: Array<Socket> = []
  const server = createServer((client) => {
    const isFirst = sockets.length === 0
    const upstream = connect(target, "127.0.0.1")
    for (const socket of [client, upstream]) sockets.push(socket.on("error", () => {}))
    client.on("close", () => upstream.destroy())
    if (isFirst && fault === "a 429") return void client.once("data", () => client.end(answer(429)))
    client.pipe(upstream)
    if (!isFirst || fault === "a refused connection") return void upstream.pipe(client)
    upstream.on("data", (chunk) => {
      if (fault === "a 503") client.end(answer(503))
      else if (chunk.toString().startsWith("HTTP/1.1 101")) client.write(chunk)
      else if (fault === "a lost reply") client.destroy()
    })
  })
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      server.close()
      for (const socket of sockets) socket.destroy()
    })
  )
  yield* Effect.promise(() => once(server.listen(0, "127.0.0.1"), "listening"))
  const { port } = server.address() as AddressInfo
  if (fault === "a refused connection") yield* Effect.promise(() => once(server.close(), "close"))
  const open = () => {
    if (!server.listening) server.listen(port, "127.0.0.1")
  }
  return { port, open }
})
