import { EventEmitter } from "node:events"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { SqlRetry } from "@reprise/core/sql"
import { TestRetry } from "@reprise/core/testing"
import { Cause, Effect } from "effect"
import { HttpServerRequest, HttpServerResponse } from "effect/http"
import { Reactivity } from "effect/reactivity"
import { SqlClient, Statement } from "effect/sql"
import {
  type AnyPolicy,
  hungFetch,
  promiseRun,
  thrice,
  timed,
  timesApplied,
  timesStarted,
  type Work,
  writes
} from "./outcomes.ts"
import { serverWith, transaction } from "./writes.ts"

const atOnce = Policy.make({ backoff: Backoff.constant(0) })

describe.each<[string, (work: Work, millis: number) => Work]>([
  ["an attempt timeout", (work, millis) => Retry.run(work, timed(millis))],
  ["Effect.timeout", (work, millis) => Retry.run(Effect.timeout(work, millis))]
])("under %s", (_, within) => {
  it.effect.each([...writes, ["transaction with a slow body", transaction(300, 0)] as const])(
    "an uninterruptible %s that outlasts it is applied once",
    ([, write]) =>
      Effect.gen(function* () {
        const program = (work: Work) => within(Effect.uninterruptible(work), 150)
        expect(yield* timesApplied(write, thrice("delayed"), program)).toBe(1)
      })
  )

  it.effect.each(writes)("an uninterruptible %s that outlasts it, and is refused, is retried", ([, write]) =>
    Effect.gen(function* () {
      const refused = write(serverWith(thrice("refused")), Policy.make({ attempts: 1 }))
      expect(yield* timesStarted(refused, (work) => within(Effect.uninterruptible(work), 3))).toBe(3)
    })
  )

  it.effect.each(writes)("a finalizer's %s that begins after it costs no retry", ([, write]) =>
    Effect.gen(function* () {
      const unlock = Effect.ignore(write(serverWith(thrice("delayed"))))
      expect(yield* timesStarted(Effect.never, (read) => within(Effect.ensuring(read, unlock), 150))).toBe(3)
    })
  )
})

describe.each(writes)("%s", (_, write) => {
  it.effect.each(writes)("that timed out is not forgotten when a later %s is refused three times", ([, send]) =>
    Effect.gen(function* () {
      const alert = Effect.suspend(() => Effect.ignore(send(serverWith(thrice("refused")))))
      const program = (charge: Work) => Retry.run(Effect.tapError(Effect.timeout(charge, 150), () => alert))
      expect(yield* timesApplied(write, thrice("delayed"), program)).toBe(1)
    })
  )

  describe.each([
    ["Policy.transient", Policy.transient()],
    ["the default policy", Policy.make()]
  ])("whose error is the second in a Cause, under %s", (_, policy) => {
    const afterAnother = (work: Work) =>
      Effect.catchCause(work, (cause) => Effect.failCause(Cause.combine(Cause.fail({ status: 503 }), cause)))

    it.effect("is applied once if its reply was lost", () =>
      Effect.gen(function* () {
        expect(yield* timesApplied(write, thrice("lost"), (work) => Retry.run(afterAnother(work), policy))).toBe(1)
      })
    )

    it.effect("is retried if it was refused", () =>
      Effect.gen(function* () {
        const refused = write(serverWith(thrice("refused")), Policy.make({ attempts: 1 }))
        const failing = Effect.andThen(refused, Effect.fail("refused"))
        expect(yield* timesStarted(failing, (work) => Retry.run(afterAnother(work), policy))).toBe(3)
      })
    )
  })

  it.effect("that timed out is not hedged while the cleanup after it is running", () =>
    Effect.gen(function* () {
      const hedged = Policy.hedge(Policy.make(), { after: 1000 })
      const program = (work: Work) => Retry.run(Effect.ensuring(Effect.timeout(work, 150), Effect.sleep(1500)), hedged)
      expect(yield* timesApplied(write, thrice("delayed"), program)).toBe(1)
    })
  )
})

it.effect("a read that timed out is hedged while the cleanup after it is running", () =>
  Effect.gen(function* () {
    const hedged = Policy.hedge(Policy.make({ retryOn: () => false }), { after: 1000 })
    const program = (read: Work) => Retry.run(Effect.ensuring(Effect.timeout(read, 150), Effect.sleep(1500)), hedged)
    expect(yield* timesStarted(Effect.never, program)).toBe(2)
  })
)

describe.each([
  ["an Error", () => new Error("timed out")],
  ["a string", () => "timed out"]
])("a request that is aborted with %s, under Retry.promise", (_, reason) => {
  /** Aborts each call once `answer` has had its turn, and counts the requests. */
  const requests = async (method: string, answer: typeof hungFetch, policy: AnyPolicy = atOnce) => {
    let sent = 0
    const call = () => {
      const controller = new AbortController()
      const fetch: typeof hungFetch = (url, init) => {
        sent++
        setImmediate(() => controller.abort(reason()))
        return answer(url, init)
      }
      const slowly = { backoff: Backoff.constant("1 hour") }
      return HttpRetry.fetch(slowly, { fetch })("https://orders.test", { method, signal: controller.signal })
    }
    await expect(Retry.promise(call, policy)).rejects.toEqual(reason())
    return sent
  }

  it("is sent once if it is a POST", async () => {
    expect(await requests("POST", hungFetch)).toBe(1)
  })

  it("is sent once if it is a POST, and the run has a limit on its time", async () => {
    expect(await requests("POST", hungFetch, Policy.deadline(atOnce, "1 hour"))).toBe(1)
  })

  it("is retried if it is a GET", async () => {
    expect(await requests("GET", hungFetch)).toBe(3)
  })

  it("is retried if it is a POST that was only waiting after a 429", async () => {
    expect(await requests("POST", async () => new Response(null, { status: 429 }))).toBe(3)
  })
})

describe("a fiber that is woken by an event from inside an unrelated Promise run", () => {
  /** `woken` waits for the event if it has not yet come. `emit` resumes that fiber at once, on its own call stack. */
  const event = () => {
    const emitter = new EventEmitter()
    let hasCome = false
    const woken = Effect.callback<void>((resume) => {
      if (hasCome) resume(Effect.void)
      else emitter.once("ready", () => resume(Effect.void))
    })
    return { woken, emit: () => ((hasCome = true), emitter.emit("ready")) }
  }
  const together = (waiter: Work, emitter: Work) =>
    Effect.all([Effect.exit(waiter), Effect.exit(Effect.delay(emitter, 10))], { concurrency: 2 })

  it.effect.each(writes)("reports its %s to its own run", ([, write]) =>
    Effect.gen(function* () {
      const { emit, woken } = event()
      const unrelated = promiseRun(async () => emit())
      const program = (work: Work) => together(Retry.run(Effect.timeout(Effect.andThen(woken, work), 150)), unrelated)
      expect(yield* timesApplied(write, thrice("delayed"), program)).toBe(1)
    })
  )

  it.effect.each(writes)("does not cost that run a retry with its %s", ([, write]) =>
    Effect.gen(function* () {
      const { emit, woken } = event()
      let calls = 0
      const unrelated = promiseRun(() => (calls++, emit(), new Promise(() => {})), timed(100))
      const program = (work: Work) => together(Retry.run(Effect.andThen(woken, work), timed(1000)), unrelated)
      expect([yield* timesApplied(write, ["delayed"], program), calls]).toEqual([1, 3])
    })
  )

  it.effect("is not bound by the x-timeout-ms of that run's request", () =>
    Effect.gen(function* () {
      const { emit, woken } = event()
      const handle = (work: Work, headers: Record<string, string>) =>
        HttpRetry.middleware()(Effect.as(work, HttpServerResponse.empty())).pipe(
          Effect.provideService(
            HttpServerRequest.HttpServerRequest,
            HttpServerRequest.fromWeb(new Request("http://localhost/", { headers }))
          )
        )
      const hurried = handle(
        promiseRun(async () => emit()),
        { "x-timeout-ms": "0" }
      )
      const program = (read: Work) => together(handle(Effect.andThen(woken, Retry.run(read)), {}), hurried)
      expect(yield* timesStarted(Effect.fail("down"), program)).toBe(3)
    })
  )

  it.effect.each(writes)("differs from a fiber that the run starts, whose %s is the run's own", ([, write]) =>
    Effect.gen(function* () {
      const program = (work: Work) =>
        promiseRun((signal, context) => Effect.runPromiseWith(context)(work, { signal }), timed(150))
      expect(yield* timesApplied(write, thrice("delayed"), program)).toBe(1)
    })
  )
})

describe.each(["a string", 42, new Error("an Error")])("work that ends with %s", (thrown) => {
  const inPromiseRun = (work: Work) => promiseRun((_, context) => Effect.runPromiseWith(context)(work))

  it.effect("does not send a batch's accepted items again", () =>
    Effect.gen(function* () {
      const accepted: Array<number> = []
      const send = (pending: Array<number>) =>
        pending.length === 1 ? Effect.die(thrown) : Effect.sync(() => (accepted.push(pending.shift()!), pending))
      yield* TestRetry.trace(inPromiseRun(Retry.batch([1, 2], send)))
      expect(accepted).toEqual([1])
    })
  )

  /** A MySQL transaction that runs one statement, and then `ending`. */
  const afterStatement = (statement: string, ending: Work) =>
    Effect.gen(function* () {
      // MySQL's answer says that the transaction is still open.
      const execute = () => Effect.succeed({ serverStatus: 1 })
      const sql = yield* SqlClient.make({
        acquirer: Effect.succeed({ execute, executeRaw: execute, executeUnprepared: execute } as never),
        compiler: Object.create(Statement.makeCompilerSqlite(), { dialect: { value: "mysql" } }),
        driver: "model",
        spanAttributes: []
      })
      const body = Effect.andThen(sql.unsafe(statement), ending)
      return yield* Effect.provideService(SqlRetry.transaction(body), SqlClient.SqlClient, sql)
    }).pipe(Effect.provide(Reactivity.layer))

  describe.each<[string, Work, (work: Work) => Work]>([
    ["as a defect, under Retry.promise", Effect.die(thrown), inPromiseRun],
    ["as an error, under Retry.promise", Effect.fail(thrown), inPromiseRun],
    ["as an error, under Retry.run", Effect.fail(thrown), (work) => Retry.run(work)]
  ])("%s", (_, ending, run) => {
    it.effect("does not repeat a transaction that has partly committed", () =>
      Effect.gen(function* () {
        expect(yield* timesStarted(afterStatement("TRUNCATE orders", ending), run)).toBe(1)
      })
    )

    it.effect("repeats a transaction that rolled back", () =>
      Effect.gen(function* () {
        expect(yield* timesStarted(afterStatement("DELETE FROM orders", ending), run)).toBe(3)
      })
    )
  })
})
