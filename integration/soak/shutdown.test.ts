// The example workers, as real processes that get SIGTERM.
import { spawn } from "node:child_process"
import { getEventListeners, once } from "node:events"
import type { ServerResponse } from "node:http"
import { createInterface } from "node:readline"
import { expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { Effect, Fiber } from "effect"
import { eventually, serve, status } from "../../packages/core/test/support/server.ts"
import { root } from "../../test/support.ts"

const start = (example: string, url: string) =>
  Effect.gen(function* () {
    const child = yield* Effect.acquireRelease(
      Effect.sync(() =>
        spawn(process.execPath, [`examples/${example}.ts`, url], { cwd: root, stdio: ["ignore", "pipe", "inherit"] })
      ),
      (started) => Effect.sync(() => started.kill("SIGKILL"))
    )
    const lines: Array<string> = []
    createInterface(child.stdout).on("line", (line) => lines.push(line))
    const closed = once(child, "close")
    return { child, lines, exit: Effect.promise(() => closed) }
  })

it.live.each([
  // runMain reports an interruption as 130.
  { example: "worker", code: 130 },
  { example: "worker-promises", code: 0 }
])("$example finishes its attempts, starts no other, and exits", ({ example, code }) =>
  Effect.gen(function* () {
    // Jobs 1 to 3 stay in an attempt, and job 4 in its backoff. The other 16 fail until the budget queues them.
    const held = new Map<number, ServerResponse>()
    const server = yield* serve((response, request) => {
      const job = Number(request.url!.split("/").at(-1))
      if (job <= 3) held.set(job, response)
      else status(503, job === 4 ? { "retry-after": "55" } : {})(response, request)
    })
    const { child, lines, exit } = yield* start(example, server.url)
    const attemptsOf = (job: number) => lines.filter((line) => line.startsWith(`job ${job}: attempt`)).length
    yield* eventually(() => new Set(server.requests.map(({ url }) => url)).size === 20)
    // A first backoff is at most 100 ms, so a job with no second attempt after this is in the budget's queue.
    yield* Effect.sleep("1 second")
    const queued = Array.from({ length: 16 }, (_, index) => index + 5).filter((job) => attemptsOf(job) === 1)
    expect(queued.length).toBeGreaterThan(0)

    child.kill("SIGTERM")
    // The waiting runs end while the three attempts are still running.
    yield* eventually(() => lines.filter((line) => line.includes("handed back")).length >= 17)
    expect(server.unfinished.size).toBe(3)
    held.get(1)!.end()
    held.get(2)!.writeHead(503).end()
    // Job 3 is never answered, so only its attempt timeout lets the process end.
    expect(yield* exit).toEqual([code, null])

    const afterSignal = lines.slice(lines.indexOf("stopping") + 1)
    expect(afterSignal.filter((line) => line.includes(": attempt"))).toEqual([])
    expect(afterSignal).toHaveLength(20)
    expect(afterSignal.slice(-3).toSorted()).toEqual([
      "job 1: done",
      expect.stringMatching(/^job 2: handed back \((HttpClient)?Error\)$/),
      "job 3: handed back (AttemptTimeoutError)"
    ])
    expect([1, 2, 3, 4].map(attemptsOf)).toEqual([1, 1, 1, 1])
    expect(server.requests).toHaveLength(lines.filter((line) => line.includes(": attempt")).length)
  })
)

it.live.each(["worker", "worker-promises"])("with no signal, %s does every job and exits", (example) =>
  Effect.gen(function* () {
    const { url } = yield* serve(status(200))
    const { lines, exit } = yield* start(example, url)
    expect(yield* exit).toEqual([0, null])
    expect(lines.filter((line) => line.endsWith("done"))).toHaveLength(100)
  })
)

it.live.each(["retry", "are stopped", "are interrupted"])("100,000 runs that %s leave no listener", (ending) =>
  Effect.gen(function* () {
    const runs = 100_000
    const shutdown = new AbortController()
    const listeners = () => getEventListeners(shutdown.signal, "abort").length
    const policy = Policy.make({ attempts: 2, backoff: Backoff.constant(1000) }).pipe(Policy.stopOn(shutdown.signal))
    let calls = 0
    const run = Effect.ignore(
      Retry.run(
        Effect.suspend(() => Effect.fail(++calls)),
        policy
      )
    )
    const fibers = Array.from({ length: runs }, () => Effect.runFork(run))
    expect(calls).toBe(runs)
    expect(listeners()).toBe(1)

    if (ending === "are stopped") shutdown.abort()
    if (ending === "are interrupted") yield* Fiber.interruptAll(fibers)
    yield* Fiber.awaitAll(fibers)
    expect(calls).toBe(ending === "retry" ? 2 * runs : runs)
    expect(listeners()).toBe(0)
  })
)
