// A fleet of jobs meets an outage, under three policies. The runs and the waits are real; the service is a stand-in.
import { Backoff, Budget, Jitter, Policy, Retry } from "@reprise/core"
import { Array, Clock, Effect } from "effect"

const JOBS = 200

/** The length of the outage, in milliseconds. The jobs arrive evenly while the service is down. */
const OUTAGE = 2000

/** Makes a service that is down at first, sends every job to it, and counts what happens. */
const throughOutage = Effect.fn(function* (policy: Policy.Policy) {
  const start = yield* Clock.currentTimeMillis
  const elapsed = Effect.map(Clock.currentTimeMillis, (now) => now - start)
  let calls = 0

  const callService = Effect.gen(function* () {
    calls++
    yield* Effect.sleep("10 millis")
    if ((yield* elapsed) < OUTAGE) yield* Effect.fail("unavailable")
  })
  const job = (index: number) =>
    callService.pipe(Retry.run(policy), Effect.isSuccess, Effect.delay((index * OUTAGE) / JOBS))

  const outcomes = yield* Effect.all(Array.makeBy(JOBS, job), { concurrency: "unbounded" })
  const done = outcomes.filter(Boolean).length
  return { done, lost: JOBS - done, calls, millis: yield* elapsed }
})

/** The three fleets, side by side. */
export const compare = Effect.gen(function* () {
  const backoff = Backoff.exponential("50 millis").pipe(Backoff.capped("400 millis"), Jitter.equal)
  const budget = Budget.adaptive()
  return yield* Effect.all(
    {
      "5 attempts": throughOutage(Policy.make({ attempts: 5, backoff })),
      "20 attempts": throughOutage(Policy.make({ attempts: 20, backoff })),
      "5 attempts, and Budget.adaptive": throughOutage(
        Policy.make({ attempts: 5, backoff }).pipe(Policy.budget(budget))
      )
    },
    { concurrency: "unbounded" }
  )
})

const printRow = (title: string, ...cells: Array<string | number>) =>
  console.log(title.padEnd(35) + cells.map((cell) => String(cell).padStart(12)).join(""))

if (import.meta.main) {
  console.log(`\n--- An outage: ${JOBS} jobs arrive while their service is down for ${OUTAGE / 1000} seconds\n`)
  const fleets = await Effect.runPromise(compare)
  printRow("policy", "jobs done", "jobs lost", "calls", "over after")
  for (const [title, { calls, done, lost, millis }] of Object.entries(fleets)) {
    printRow(title, done, lost, calls, `${(millis / 1000).toFixed(1)} s`)
  }
  console.log(
    "\nWith the budget, retries wait in its queue while the service is down, so the jobs keep their attempts."
  )
}
