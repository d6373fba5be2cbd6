import { describe, expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { Effect, Exit, Pool, Random, References, Schedule } from "effect"
import { resources } from "../support/resources.ts"
import { bad, errorOf, failing, script, settle } from "../support/scenario.ts"

const backoff = Backoff.constant(10)

describe("Retry.scoped", () => {
  it.effect("gets the one item of a pool again, after a failure, a rejection and a timeout", () =>
    Effect.gen(function* () {
      const pool = yield* Pool.make({ acquire: Effect.succeed("connection"), size: 1 })
      const use = script(failing, Effect.succeed("stale"), Effect.never, Effect.succeed("fresh"))
      const policy = Policy.make({ attempts: 4, retryOnResult: (result) => result === "stale" })
      const run = Retry.scoped(Effect.andThen(Pool.get(pool), use), Policy.attemptTimeout(policy, 50))
      expect(yield* settle(run)).toEqual(Exit.succeed("fresh"))
    })
  )

  it.effect(
    "frees the one item of a pool for the schedule, beforeRetry and the monitor, after a failure or a timeout",
    () =>
      Effect.gen(function* () {
        const pool = yield* Pool.make({ acquire: Effect.succeed("connection"), size: 1 })
        const { log, note } = resources()
        const query = (who: string) => Effect.scoped(Effect.andThen(Pool.get(pool), note(who)))
        const policy = Policy.make({
          attempts: 2,
          backoff: Schedule.spaced(10).pipe(Schedule.tap(() => query("schedule"))),
          beforeRetry: () => query("beforeRetry"),
          monitor: (event) => query(event._tag)
        })
        const use = Effect.andThen(Pool.get(pool), script(Effect.never, failing))
        yield* settle(Effect.timeout(Retry.scoped(use, Policy.attemptTimeout(policy, 50)), "1 hour"))
        expect(log).toEqual(["schedule", "beforeRetry", "Retrying", "schedule", "Exhausted"])
      })
  )

  it.effect("closes a rejected attempt after beforeRetry has seen it, and keeps the result that it returns", () =>
    Effect.gen(function* () {
      const { acquire, log, note } = resources()
      const run = Retry.scoped(acquire, { attempts: 2, retryOnResult: () => true, beforeRetry: () => note("asked") })
      yield* settle(Effect.scoped(Effect.flatMap(run, (id) => note(`use ${id}`))))
      expect(log).toEqual(["open 1", "asked", "close 1 rollback", "open 2", "use 2", "close 2 commit"])
    })
  )

  it.effect("leaves a scoped change to the services in force", () =>
    Effect.gen(function* () {
      yield* Retry.scoped(Effect.annotateLogsScoped({ order: 7 }))
      expect(yield* References.CurrentLogAnnotations).toEqual({ order: 7 })
    })
  )

  it.effect("releases every resource exactly once, whatever ends an attempt", () =>
    Effect.gen(function* () {
      const endings = new Set<string>()
      for (let index = 0; index < 1500; index++) {
        const { acquire, log, note } = resources()
        const millis = Random.nextIntBetween(0, 60)
        const attempt = Effect.gen(function* () {
          const id = yield* acquire
          yield* Effect.sleep(yield* millis)
          const fate = yield* Random.nextIntBetween(0, 9)
          if (fate < 3) return yield* failing
          if (fate === 3) return yield* Effect.die("bug")
          return { id, fate }
        })
        let policy: Policy.Policy<unknown, { fate: number }, unknown> = Policy.make({
          attempts: 4,
          backoff,
          retryOnResult: ({ fate }) => (fate === 4 ? bad("no verdict") : fate < 8),
          monitor: (event) => void endings.add(event._tag === "Exhausted" ? event.reason : event._tag)
        })
        if (yield* Random.nextBoolean) policy = Policy.attemptTimeout(policy, 40)
        if (yield* Random.nextBoolean) policy = Policy.deadline(policy, 90)
        if (yield* Random.nextBoolean) policy = Policy.hedge(policy, { after: yield* millis, max: 2 })
        const run = Effect.timeout(Retry.scoped(attempt, policy), yield* Random.nextIntBetween(0, 300))
        const exit = yield* settle(Effect.scoped(Effect.onExit(run, () => note("over"))))

        const ids = (entries: Array<string>, verb: string) =>
          entries.flatMap((entry) => (entry.startsWith(verb) ? Number(entry.split(" ")[1]) : []))
        expect(ids(log, "close").toSorted((a, b) => a - b)).toEqual(ids(log, "open"))
        const outlived = ids(log.slice(log.indexOf("over")), "close")
        if (Exit.isSuccess(exit)) expect(outlived).toEqual([exit.value.id])
        // The outer timeout can overtake a result that is already on its way.
        else if (!String(errorOf(exit)).startsWith("TimeoutError")) expect(outlived).toEqual([])
      }
      expect([...endings].toSorted()).toEqual([
        "Cancelled",
        "Fatal",
        "Retrying",
        "Succeeded",
        "deadline",
        "termination"
      ])
    }).pipe(Random.withSeed("scoped"))
  )
})
