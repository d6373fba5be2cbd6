import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { expect, it, onTestFinished } from "@effect/vitest"
import { oncePerKey, pay } from "../../examples/idempotency-key.ts"
import { node } from "../support.ts"

/** A server that honours keys. It breaks the first connection once the payment has begun, and ends that on the retry. */
const payments = async () => {
  const state = { requests: 0, made: 0 }
  let finish = () => {}
  const retried = new Promise<void>((resolve) => (finish = resolve))
  const handle = oncePerKey(async () => {
    const receipt = `receipt ${++state.made}`
    if (state.made === 1) server.closeAllConnections()
    await retried
    return receipt
  })
  const server = createServer((request, response) => {
    if (++state.requests === 2) request.on("end", () => setImmediate(finish))
    void handle(request, response)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => server.close().closeAllConnections())
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, state }
}

it("pays once when the reply is lost", () => {
  const { stdout, output } = node(["examples/idempotency-key.ts"])
  expect(stdout.trim(), output).toBe("receipt 1, after 2 requests and 1 payment")
})

it("pays once when the retry arrives during the payment, and again only for another order", async () => {
  const { url, state } = await payments()
  expect(await (await pay(url, "7", 100)).text()).toBe("receipt 1")
  expect(state).toEqual({ requests: 2, made: 1 })
  expect(await (await pay(url, "7", 100)).text()).toBe("receipt 1")
  expect(await (await pay(url, "8", 100)).text()).toBe("receipt 2")
})

it("refuses a key that is used for another amount, and a request with no key", async () => {
  const { url, state } = await payments()
  await pay(url, "7", 100)
  expect((await pay(url, "7", 200)).status).toBe(422)
  expect((await fetch(url, { method: "POST" })).status).toBe(400)
  expect(state).toEqual({ requests: 4, made: 1 })
})
