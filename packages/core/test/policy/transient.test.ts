import { expect, it } from "@effect/vitest"
import { Backoff, Event, Policy } from "@reprise/core"
import { CommitUnknownError } from "@reprise/core/sql"
import { Effect } from "effect"
import { bad, Down, drawing, failing, play, script } from "../support/scenario.ts"

const reset = (more = {}) => Effect.fail(Object.assign(new Error("read ECONNRESET"), { code: "ECONNRESET" }, more))

it.effect("Policy.transient retries what may pass, on the default backoff or as the error asks", () =>
  Effect.gen(function* () {
    expect((yield* play(reset(), Policy.transient())).waits).toEqual([100, 160])
    expect((yield* play(reset({ retryAfter: 900 }), Policy.transient())).waits).toEqual([900, 900])
    expect((yield* play(Effect.fail(new TypeError("a bug")), Policy.transient())).ending).toBe("Fatal")
  }).pipe(drawing(1))
)

it.effect("Policy.transient follows the defaults in force, and its options replace parts", () =>
  Effect.gen(function* () {
    const work = script(reset(), reset({ retryAfter: 900 }))
    expect((yield* play(work, Policy.transient({ attempts: 4 }))).waits).toEqual([7, 900, 900])
    expect((yield* play(work, Policy.transient({ schedule: Backoff.intervals([1]) }))).waits).toEqual([1])
    expect(() => Policy.transient(bad({ times: 3 }))).toThrow('Policy.transient has no option "times"')
  }).pipe(Effect.provide(Policy.defaults({ backoff: Backoff.constant(7) })))
)

it.effect("a timeout that is not retried ends the run, and other failures are still retried", () =>
  Effect.gen(function* () {
    const policy = Policy.make({ attempts: 5 }).pipe(Policy.attemptTimeout(50, { retry: false }))
    const run = yield* play(script(failing, Effect.never), policy)
    expect(run).toMatchObject({ calls: 2, ending: "Fatal" })
    expect(run.events.map(Event.errorOf)).toMatchObject([new Down({}), { _tag: "AttemptTimeoutError" }])
    expect(String(policy)).toContain("attempt timeout 50ms, not retried")
    expect(() => Policy.attemptTimeout(50, bad({ retry: 0 }))).toThrow("retry must be one of")
  })
)

it.effect("an event has no typed error for a result, a defect or a cancellation", () =>
  Effect.gen(function* () {
    for (const work of [Effect.succeed("result"), Effect.die("bug"), Effect.interrupt]) {
      expect((yield* play(work)).events.map(Event.errorOf)).toEqual([undefined])
    }
  })
)

it.effect("a commit that may have been applied is repeated only if retryOn asks for it", () =>
  Effect.gen(function* () {
    const doubt = Effect.fail(new CommitUnknownError({ message: "lost", cause: undefined }))
    expect(yield* play(doubt)).toMatchObject({ calls: 1, ending: "Fatal" })
    expect(yield* play(doubt, { retryOn: () => true })).toMatchObject({ calls: 3 })
  })
)
