// The throttle against a real server on loopback, which allows 100 calls a second.
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { expect, it } from "@effect/vitest"
import { Policy, Retry, Throttle } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import OpenAI from "openai"
import { onTestFinished } from "vitest"

const REQUESTS = 1000

const limitedServer = async (perSecond: number, headers = {}) => {
  const counts = { accepted: 0, refused: 0 }
  let [tokens, at] = [perSecond, performance.now()]
  const server = createServer((request, response) => {
    request.resume()
    tokens = Math.min(perSecond, tokens + ((performance.now() - at) * perSecond) / 1000)
    at = performance.now()
    const answer = (status: number) =>
      response.writeHead(status, { "content-type": "application/json", ...headers }).end("{}")
    if (tokens < 1) return void (counts.refused++, answer(429))
    tokens--
    counts.accepted++
    setTimeout(answer, 50, 200)
  })
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve))
  onTestFinished(() => server.close().closeAllConnections())
  return { counts, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` }
}

const policy = () => Policy.transient({ attempts: 8 }).pipe(Policy.throttle(Throttle.adaptive()))

const byWorkers = (call: () => Promise<unknown>) => {
  let left = REQUESTS
  const work = async () => {
    while (left-- > 0) await call()
  }
  return Promise.all(Array.from({ length: 50 }, work))
}

it("50 workers lose no request through HttpRetry.fetch, and few are refused", async () => {
  const { counts, url } = await limitedServer(100)
  const send = HttpRetry.fetch(policy())
  await byWorkers(async () => (await send(url, { method: "POST" })).text())
  expect(counts.accepted).toBe(REQUESTS)
  expect(counts.refused).toBeLessThan(REQUESTS / 5)
})

it("nor through the openai client", async () => {
  const { counts, url } = await limitedServer(100)
  const [openai, shared] = [new OpenAI({ apiKey: "made-up", baseURL: url, maxRetries: 0 }), policy()]
  const request = { model: "any", messages: [] }
  await byWorkers(() => Retry.promise(({ signal }) => openai.chat.completions.create(request, { signal }), shared))
  expect(counts.accepted).toBe(REQUESTS)
  expect(counts.refused).toBeLessThan(REQUESTS / 5)
})

it("another origin is served while one is held", async () => {
  const [held, free] = [await limitedServer(0, { "retry-after": "50" }), await limitedServer(1e6)]
  const send = HttpRetry.fetch(Policy.extend(policy(), { attempts: 1 }))
  await send(held.url)
  const leaving = new AbortController()
  const waiting = send(held.url, { signal: leaving.signal })
  await byWorkers(async () => (await send(free.url)).text())
  leaving.abort("done")
  await expect(waiting).rejects.toBe("done")
  expect([held.counts.refused, free.counts.accepted]).toEqual([1, REQUESTS])
})
