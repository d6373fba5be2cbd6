// Loopback servers for the clients that speak something other than HTTP.
import { once } from "node:events"
import { type AddressInfo, createServer, type Socket } from "node:net"
import { afterAll, beforeAll } from "@effect/vitest"
import { Effect, Exit, Scope } from "effect"
import { faultyProxy } from "../support/proxy.ts"

export { freePort } from "../../packages/core/test/support/port.ts"

export const host = "127.0.0.1"

export const ignore = (): void => {}

/** Runs `use` against a server of its own. `goDown` ends every connection, and refuses new ones. */
export const withServer = async <A>(
  serve: (socket: Socket, goDown: () => void) => void,
  use: (port: number) => Promise<A>
): Promise<A> => {
  const sockets = new Set<Socket>()
  const goDown = () => {
    server.close()
    for (const socket of sockets) socket.destroy()
  }
  const server = createServer((socket) => {
    sockets.add(socket.on("error", ignore))
    serve(socket, goDown)
  })
  await once(server.listen(0, host), "listening")
  return use((server.address() as AddressInfo).port).finally(goDown)
}

/** Calls `handle` with each whole message. `sizeOf` reads a message's size from its first `header` bytes. */
export const onMessages = (
  socket: Socket,
  { header, sizeOf }: { header: number; sizeOf: (start: Buffer) => number },
  handle: (message: Buffer) => void
): void => {
  let pending = Buffer.alloc(0)
  socket.on("data", (chunk: Buffer) => {
    pending = Buffer.concat([pending, chunk])
    while (pending.length >= header && pending.length >= sizeOf(pending)) {
      const message = pending.subarray(0, sizeOf(pending))
      pending = pending.subarray(message.length)
      handle(message)
    }
  })
}

/** A big-endian integer of so many bytes. */
export const int = (bytes: number, value: number): Buffer => {
  const buffer = Buffer.alloc(bytes)
  buffer.writeIntBE(value, 0, bytes)
  return buffer
}

/** Text or bytes, after their length. */
export const sized = (bytes: number, content: string | Buffer): Buffer =>
  Buffer.concat([int(bytes, Buffer.byteLength(content)), Buffer.from(content)])

export type Proxy = Effect.Success<ReturnType<typeof faultyProxy>>

/** Runs `use` with a faulty proxy to a port. */
export const withProxy = <A>(port: number, use: (proxy: Proxy) => Promise<A>): Promise<A> =>
  faultyProxy(port).pipe(
    Effect.flatMap((proxy) => Effect.promise(() => use(proxy))),
    Effect.scoped,
    Effect.runPromise
  )

/** Loses the reply to the next request that holds some words, and the connection with it. */
export const loseReplyTo = (proxy: Proxy, words: RegExp) =>
  proxy.next(
    ({ from, request }) => from === "server" && words.test(request),
    () => "drop"
  )

/** Keeps a real server running for the tests of a suite. The result gives it, once they have begun. */
export const forSuite = <A>(server: Effect.Effect<A, never, Scope.Scope>): (() => A) => {
  const scope = Scope.makeUnsafe()
  let started: A
  beforeAll(async () => {
    started = await Effect.runPromise(Scope.provide(server, scope))
  }, 120_000)
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)), 60_000)
  return () => started
}
