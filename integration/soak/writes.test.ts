import { NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, type Event, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Arbitrary, Context, Effect, Exit, Latch, Layer, type Scope } from "effect"
import { HttpBody, HttpClient, HttpClientRequest } from "effect/http"
import { oneOf } from "../../packages/core/test/support/arbitrary.ts"
import { transports } from "../../packages/core/test/support/transports.ts"
import { type Fault, openLedger, type Order } from "./ledger.ts"

type AnyPolicy = Policy.Policy<unknown, { status: number }, unknown>
type Post = (
  policy: AnyPolicy,
  url: string,
  isKeyed: boolean
) => Effect.Effect<{ status: number }, unknown, Scope.Scope>

const plain = transports.map(({ name, open }) => {
  const post: Post = (policy, url, isKeyed) =>
    Effect.flatMap(open(policy, {}), (send) =>
      send(url, { method: "POST", body: "pay", headers: isKeyed ? { "Idempotency-Key": "key" } : {} })
    )
  // Of the bare clients only that on fetch follows a 307, and Node 22 cannot send its bytes a second time.
  return { name, post, follows307: name === "fetch" }
})

/** Makes a new key each time that it runs, and takes long enough for a hedged copy to start meanwhile. */
const withNewKeys = <E>(client: HttpClient.HttpClient.With<E>) => {
  let made = 0
  return HttpClient.mapRequestEffect(client, (request) =>
    Effect.sync(() => HttpClientRequest.setHeader(request, "idempotency-key", `key ${made++}`)).pipe(Effect.delay(15))
  )
}

/** These clients follow no redirect by themselves. */
const withMiddleware = Object.entries({
  undici: NodeHttpClient.layerUndici,
  "node:http": NodeHttpClient.layerNodeHttp
}).flatMap(([name, layer]) =>
  ["beneath", "above"].map((position) => {
    const post: Post = (policy, url, isKeyed) =>
      Effect.gen(function* () {
        const base = Context.get(yield* Layer.build(layer), HttpClient.HttpClient)
        const wrap = <E>(client: HttpClient.HttpClient.With<E>) =>
          HttpClient.followRedirects(isKeyed ? withNewKeys(client) : client)
        const client =
          position === "beneath" ? HttpRetry.client(wrap(base), policy) : wrap(HttpRetry.client(base, policy))
        return yield* client.post(url, { body: HttpBody.text("pay") })
      })
    return { name: `${name}, middleware ${position}`, post, follows307: true }
  })
)

const guards = {
  none: (policy: AnyPolicy) => policy,
  timeout: (policy: AnyPolicy) => Policy.attemptTimeout(policy, 80),
  hedge: (policy: AnyPolicy) => Policy.hedge(policy, { after: 10, max: 2 }),
  both: (policy: AnyPolicy) => Policy.hedge(Policy.attemptTimeout(policy, 80), { after: 10 })
}

interface Case extends Order {
  readonly isKeyed: boolean
  readonly attempts: number
  readonly guard: keyof typeof guards
}

const faults = oneOf<Fault>(
  "none",
  "drop before",
  "429 before",
  "429 before",
  "503 before",
  "late",
  "slow",
  "slow",
  "drop after",
  "502 after"
)

const cases: Arbitrary.Arbitrary<Case> = Arbitrary.all({
  faults: Arbitrary.all([faults, faults, faults]),
  redirect: oneOf(
    "none",
    "none",
    "307",
    "303 to a page",
    "303 to a 429",
    "303 to a query",
    "303 to itself",
    "303 to a dead port"
  ),
  isKeyed: oneOf(false, true),
  attempts: oneOf(2, 4, 8),
  guard: oneOf("none", "timeout", "hedge", "both")
})

describe.each([...plain, ...withMiddleware])("$name", ({ follows307, post }) => {
  const opened = Effect.map(
    openLedger,
    (place) => (test: Case) =>
      Effect.gen(function* () {
        const { account, url } = place(test)
        const events: Array<Event.Event> = []
        const monitor = (event: Event.Event) => void events.push(event)
        const policy = guards[test.guard](
          Policy.make({ attempts: test.attempts, backoff: Backoff.constant(10), monitor })
        )
        const exit = yield* Effect.exit(Effect.scoped(post(policy, url, test.isKeyed)))
        // A request that the caller gave up on may still be applied.
        yield* Effect.promise(() => Promise.all(account.work))
        return {
          test,
          account,
          status: Exit.isSuccess(exit) ? exit.value.status : undefined,
          attempts: events.at(-1)!.attempts
        }
      })
  )

  // The time limits are real, so which of them fire varies from run to run. What is asserted holds whichever do.
  it.live("under random faults, applies no write twice, and reports no 409 while attempts remain", () =>
    Effect.gen(function* () {
      const tests = yield* Arbitrary.sampleEffect(cases, { seed: 2026, count: 240 })
      const runs = yield* Effect.forEach(tests, yield* opened, { concurrency: 12 })
      type Run = (typeof runs)[number]
      const where = (isSo: (run: Run) => boolean) => runs.filter(isSo).map(({ test }) => JSON.stringify(test))

      expect
        .soft(
          where(({ account }) => account.applied > 1),
          "applied twice"
        )
        .toEqual([])
      expect
        .soft(
          where(({ account, status }) => status === 200 && account.applied === 0),
          "never applied"
        )
        .toEqual([])
      expect
        .soft(
          where(({ attempts, status, test }) => status === 409 && attempts < test.attempts),
          "refused"
        )
        .toEqual([])

      const situations: Record<string, (run: Run) => boolean> = {
        "a repeat with no key": ({ account, test }) => !test.isKeyed && account.arrived > 1 && account.applied === 1,
        "a repeat of an applied write": ({ account, test }) => test.faults[0]!.endsWith("after") && account.arrived > 1,
        "a 303 for a write with no key": ({ account, test }) =>
          !test.isKeyed && test.redirect.startsWith("303") && account.applied === 1,
        "a 409 to a repeat": ({ account }) => account.conflicts > 0
      }
      if (follows307)
        situations["a repeat through a 307"] = ({ account, test }) => test.redirect === "307" && account.arrived > 1
      for (const [name, isSo] of Object.entries(situations)) expect(where(isSo).length, name).toBeGreaterThanOrEqual(2)
    })
  )

  it.live.each(["timeout", "hedge"] as const)(
    "gives a keyed write's own answer, when its repeat meets a 409 (%s)",
    (guard) =>
      Effect.gen(function* () {
        // The write is in flight until a repeat has been refused.
        const refused = yield* Latch.make()
        const order = {
          faults: ["slow"],
          redirect: "none",
          pause: () => Effect.runPromise(Effect.timeoutOption(refused.await, "5 seconds")),
          onConflict: () => void refused.openUnsafe()
        } as const
        const { account, status } = yield* (yield* opened)({ ...order, isKeyed: true, attempts: 50, guard })
        expect({ status, applied: account.applied }).toEqual({ status: 200, applied: 1 })
        expect(account.conflicts, "repeats that met the write in flight").toBeGreaterThan(0)
      })
  )
})
