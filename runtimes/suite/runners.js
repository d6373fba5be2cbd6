// The runners, on each runtime's own timers and signals.
import { Backoff, Policy, Retry } from "@reprise/core"
import { Deferred, Effect, Exit, Option, Stream } from "effect"
import { equal, rejection, sleep, test } from "./harness.js"
import { supports } from "./supports.js"

// Made as the module loads, when a Worker may use neither timers nor randomness.
const quick = Policy.make({ attempts: 3, backoff: Backoff.constant(1) })
const timed = quick.pipe(Policy.attemptTimeout(100))
// A timer left behind by this one would keep the process alive.
const patient = Policy.make({ backoff: Backoff.constant("1 hour") }).pipe(Policy.deadline("1 day"))

const never = () => new Promise(() => {})

/** A function that throws twice, and then gives the number of its calls. */
const flaky = () => {
  let calls = 0
  return () => {
    if (++calls < 3) throw new Error(`call ${calls}`)
    return calls
  }
}

test("Retry.run retries under the default policy", async () => {
  equal(await Effect.runPromise(Retry.run(Effect.try(flaky()))), 3)
})

test("Retry.run gives up with the last failure", async () => {
  const work = Effect.flatMap(Retry.attempt, ({ number }) => Effect.fail(number))
  equal(await Effect.runPromise(Effect.flip(Retry.run(work, quick))), 3)
})

test("a deadline interrupts an Effect", async () => {
  const run = Retry.run(Effect.never, quick.pipe(Policy.deadline(20)))
  equal((await Effect.runPromise(Effect.flip(run)))._tag, "DeadlineExceededError")
})

test("a hedged copy overtakes an attempt that never ends", async () => {
  let calls = 0
  const work = Effect.suspend(() => (++calls === 1 ? Effect.never : Effect.succeed(calls)))
  equal(await Effect.runPromise(Retry.run(work, quick.pipe(Policy.hedge({ after: 10 })))), 2)
})

test("Retry.promise rejects with the very error that was thrown", async () => {
  const errors = []
  const work = async () => {
    errors.push(new Error("down"))
    throw errors.at(-1)
  }
  equal(errors.indexOf(await rejection(Retry.promise(work, quick))), 2)
})

test("a timeout aborts the signal of each attempt", async () => {
  const signals = []
  const work = ({ signal }) => {
    signals.push(signal)
    return never()
  }
  equal((await rejection(Retry.promise(work, timed)))._tag, "AttemptTimeoutError")
  equal(signals.filter((signal) => signal.aborted).length, 3)
})

test("a timeout fires though the run that began before it is over", async (apart) => {
  const first = apart(() => Retry.promise(() => sleep(40), timed))
  await sleep(10)
  const second = apart(() => Retry.promise(async ({ number }) => (number === 1 ? never() : "retried"), timed))
  equal((await Promise.all([first, second]))[1], "retried")
})

test("an abort ends a wait, with its own reason", async () => {
  const controller = new AbortController()
  const run = rejection(Retry.promise(async () => flaky()(), patient, { signal: controller.signal }))
  await sleep(10)
  controller.abort("enough")
  equal(await run, "enough")
})

test("Retry.stream resumes after the last element", async () => {
  const from = (last) => {
    const next = Option.getOrElse(last, () => 0) + 1
    return Stream.concat(Stream.make(next), next < 3 ? Stream.fail("lost") : Stream.empty)
  }
  equal(await Effect.runPromise(Stream.runCollect(Retry.stream(from, quick))), [1, 2, 3])
})

test("Retry.wrap keeps `this` and the arguments", async () => {
  const call = flaky()
  async function describe(argument) {
    return [this.name, argument, call()]
  }
  equal(await { name: "owner", describe: Retry.wrap(describe, quick) }.describe("given"), ["owner", "given", 3])
})

test("Retry.sync retries, or says at once that the thread may not block", async () => {
  if (supports.blocking) return equal(Retry.sync(flaky(), quick), 3)
  const error = await rejection((async () => Retry.sync(() => "no failure", quick))())
  equal([error.name, error.message.includes("may not block")], ["TypeError", true])
})

test("Retry.within reaches runs after an await, or says that the runtime cannot", async () => {
  const failures = [new Error("down")]
  const inner = () => Retry.promise(() => (failures.length > 0 ? Promise.reject(failures.pop()) : never()), quick)
  const handler = () => Retry.promise(() => sleep(1).then(inner), quick)
  const error = await rejection(Retry.within({ deadline: 300 }, handler))
  if (supports.asyncStorage) return equal([error._tag, error.cause.message], ["DeadlineExceededError", "down"])
  const refusal = await rejection(Retry.promise(never, { repeatWrites: false }))
  equal(
    [error, refusal].map(({ message }) => message.includes("needs AsyncLocalStorage")),
    [true, true]
  )
})

if (supports.asyncStorage) {
  test("a fiber that another request wakes keeps its own deadline", async () => {
    const woken = Deferred.makeUnsafe()
    const slow = Retry.run(Effect.as(Effect.sleep(300), "done"))
    const waiting = Retry.within({ deadline: "1 minute" }, () =>
      Effect.runPromise(Effect.andThen(Deferred.await(woken), slow))
    )
    await Retry.within({ deadline: 100 }, () => Retry.promise(async () => Deferred.doneUnsafe(woken, Exit.void)))
    equal(await waiting, "done")
  })
}
