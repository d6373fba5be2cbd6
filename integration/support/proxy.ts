import { once } from "node:events"
import { type AddressInfo, connect, createServer, type Socket } from "node:net"
import { Effect } from "effect"

export interface Message {
  readonly from: "client" | "server"
  readonly text: string
  /** What the client sent last on this connection. */
  readonly request: string
  /** Closes the sender's side of the connection at once. The message itself still meets its fate. */
  readonly hangUp: () => void
}

/** `"drop"` loses the message, and the connection with it. A Promise holds it, and those behind it. */
export type Fate = "drop" | undefined
export type Rule = (message: Message) => Fate | Promise<Fate>

/** A statement on its way to the database. The text of a prepared one is sent only the first time. */
export const sent = (statement: string) => (message: Message) =>
  message.from === "client" && message.text.includes(statement)

/** The database's word that it has committed. PostgreSQL names the statement, and MariaDB sends a bare OK packet. */
export const committed = ({ from, text, request }: Message) =>
  from === "server" && (text.includes("COMMIT\0") || (request.endsWith("\x03COMMIT") && text[4] === "\0"))

/** A TCP proxy to a loopback port, until the scope closes. Its `rule` decides the fate of each message. */
export const faultyProxy = (target: number) =>
  Effect.gen(function* () {
    const sockets = new Set<Socket>()
    const proxy = {
      port: 0,
      rule: (() => undefined) as Rule,
      /** Applies a rule to the next message that matches. */
      next(matches: (message: Message) => boolean, rule: Rule) {
        const fault = { happened: false }
        const others = proxy.rule
        proxy.rule = (message) => {
          if (fault.happened || !matches(message)) return others(message)
          fault.happened = true
          return rule(message)
        }
        return fault
      }
    }

    const relay = (from: Message["from"], source: Socket, sink: Socket, last: { request: string }) => {
      let line = Promise.resolve()
      sockets.add(source.setNoDelay())
      source.on("data", (chunk) => {
        line = line.then(async () => {
          const text = chunk.toString("latin1")
          if (from === "client") last.request = text
          const fate = await proxy.rule({ from, text, request: last.request, hangUp: () => source.destroy() })
          if (fate === "drop") sink.destroy()
          else sink.write(chunk)
        })
      })
      source.on("error", () => {})
      source.on("close", () => {
        sockets.delete(source)
        line = line.then(() => sink.destroySoon())
      })
    }

    const server = createServer((client) => {
      const upstream = connect(target, "127.0.0.1")
      const last = { request: "" }
      relay("client", client, upstream, last)
      relay("server", upstream, client, last)
    })
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        server.close()
        for (const socket of sockets) socket.destroy()
      })
    )
    yield* Effect.promise(() => once(server.listen(0, "127.0.0.1"), "listening"))
    proxy.port = (server.address() as AddressInfo).port
    return proxy
  })
