// Retry a POST safely: the client sends an Idempotency-Key, and the server applies each key once.
import { once } from "node:events"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import { text } from "node:stream/consumers"
import { HttpRetry } from "@reprise/core/http"

const retryingFetch = HttpRetry.fetch({ attempts: 4 })

/** The key identifies the payment, and not the request, so it stays the same even if the whole job runs again. */
export const pay = (url: string, orderId: string, amount: number) =>
  retryingFetch(`${url}/payments`, {
    method: "POST",
    headers: { "content-type": "application/json", "idempotency-key": `payment-${orderId}` },
    body: JSON.stringify({ orderId, amount })
  })

/**
 * A request handler that calls `apply` once for each key. A real server keeps the keys in its database, for each account,
 * and stores a key in the same transaction as the write.
 */
export const oncePerKey = (apply: (body: string) => Promise<string>) => {
  const seen = new Map<string, { body: string; reply: Promise<string> }>()
  return async (request: IncomingMessage, response: ServerResponse) => {
    const key = request.headers["idempotency-key"]
    if (typeof key !== "string") return response.writeHead(400).end("An Idempotency-Key is required")
    try {
      const body = await text(request)
      // The key is stored before the work ends, so that a retry which arrives meanwhile waits for the same reply.
      const first = seen.get(key) ?? { body, reply: apply(body) }
      seen.set(key, first)
      if (first.body !== body) return response.writeHead(422).end("This key was used for another request")
      const reply = await first.reply
      return response.writeHead(201).end(reply)
    } catch {
      // A failure is kept too, as the work may have been partly done.
      return response.writeHead(500).end()
    }
  }
}

if (import.meta.main) {
  let requests = 0
  let payments = 0
  const handle = oncePerKey(async () => {
    payments++
    // The payment is made, and its reply is lost.
    server.closeAllConnections()
    return `receipt ${payments}`
  })
  const server = createServer((request, response) => {
    requests++
    void handle(request, response)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  // A server on a TCP port has this kind of address.
  const { port } = server.address() as AddressInfo
  const response = await pay(`http://127.0.0.1:${port}`, "order-7", 100)
  console.log(`${await response.text()}, after ${requests} requests and ${payments} payment`)
  server.close()
}
