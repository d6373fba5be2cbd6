import { expect, it } from "@effect/vitest"
import { Backoff, Jitter, Policy } from "@reprise/core"
import { Effect, Exit, type Fiber, Random, Stream } from "effect"
import { drop, eventually, hang, serve, stall, status } from "../../packages/core/test/support/server.ts"
import { transports } from "../../packages/core/test/support/transports.ts"

const faults = [
  drop,
  hang,
  stall(503),
  status(429, { "retry-after-ms": "3" }),
  ...[500, 502, 503, 504, 408, 503].map((code) => status(code))
]

it.live.each(transports.slice(0, 1).concat(transports.slice(2, 3)))(
  "$name: 5,000 requests, 50 at a time, 30% of answers faulty, leave no POST doubled and nothing open",
  ({ open }) =>
    Effect.gen(function* () {
      const draws = yield* Effect.replicateEffect(Random.next, 20_000).pipe(Random.withSeed("load"))
      const applied = new Map<string, number>()
      const server = yield* serve((response, request) => {
        const draw = draws.pop()!
        const fault = faults[Math.floor(draw / 0.03)]
        // The worst case: the work is done before every fault but a 429.
        if (fault !== faults[3]) applied.set(request.url!, (applied.get(request.url!) ?? 0) + 1)
        return (fault ?? status(200))(response, request)
      })

      const fibers = new Set<Fiber.Fiber<unknown, unknown>>()
      const supervised = Effect.withSupervisor({
        onStart: (fiber) => fibers.add(fiber),
        onEnd: (fiber) => fibers.delete(fiber),
        onBlock: () => {},
        onUnblock: () => {}
      })
      let closed = 0
      const policy = Policy.make({
        attempts: 6,
        backoff: Backoff.exponential(1).pipe(Jitter.full),
        monitor: ({ _tag }) => _tag !== "Retrying" && closed++
      }).pipe(Policy.attemptTimeout(1000), Policy.hedge({ after: 300 }))

      const kinds = [
        ["get", {}],
        ["keyed", { method: "POST", headers: { "idempotency-key": "k" } }],
        ["bare", { method: "POST" }]
      ] as const
      const exits = yield* Effect.gen(function* () {
        const send = yield* open(policy, {})
        const all = yield* Effect.forEach(
          Array.from({ length: 5000 }, (_, index) => [index, ...kinds[index % 3]!] as const),
          ([index, kind, init]) =>
            send(`${server.url}/${kind}/${index}`, init).pipe(
              Effect.tap(({ body }) => Stream.runHead(body)),
              Effect.map((response) => response.status),
              Effect.exit
            ),
          { concurrency: 50 }
        )
        // Before the transport closes, which would hide a leak.
        yield* eventually(() => server.unfinished.size === 0)
        return all
      }).pipe(Effect.scoped, supervised)

      const failed = exits.filter((exit, index) => index % 3 < 2 && !(Exit.isSuccess(exit) && exit.value === 200))
      expect([closed, fibers.size]).toEqual([5000, 0])
      expect(failed.length).toBeLessThan(30)
      expect(server.requests.length).toBeGreaterThan(6000)
      expect([...applied].filter(([url, times]) => url.startsWith("/bare") && times > 1)).toEqual([])
      // Only idle keep-alive connections remain, and no more than the requests in flight needed.
      expect(server.sockets.size).toBeLessThanOrEqual(150)
    }),
  120_000
)
