// Never run: test/compiles.test.ts has the compiler check it.
import { Backoff, Classifier, type Event, Monitor, Policy, Retry } from "@reprise/core"
import { Context, Data, type Duration, Effect, Predicate, Schedule } from "effect"
import { expectTypeOf } from "vitest"

class Unavailable extends Data.TaggedError("Unavailable")<{ status: number }> {}
class NotFound extends Data.TaggedError("NotFound")<{ status: number }> {}
class Other extends Data.TaggedError("Other")<{ other: true }> {}
class Db extends Context.Service<Db, { readonly up: boolean }>()("Db") {}
class Audit extends Context.Service<Audit, { readonly on: boolean }>()("Audit") {}
type Failure = Unavailable | NotFound
interface User {
  readonly ready: boolean
}

declare const fetchUser: Effect.Effect<User, Failure, Db>
declare const needy: Schedule.Schedule<number, unknown, Other, Audit>
const policy = Policy.make<Failure>({ retryOn: (error) => error.status >= 500 })
const unchanged = expectTypeOf<Effect.Effect<User, Failure, Db>>()

// Inline callbacks infer the error and the result, data-first and data-last.
Retry.run(fetchUser, {
  retryOn: (error) => expectTypeOf(error).toEqualTypeOf<Failure>(),
  retryOnResult: (user) => expectTypeOf(user).toEqualTypeOf<User>(),
  monitor: (event) => expectTypeOf(event).toEqualTypeOf<Event.Event<Failure, User>>()
})
const inline = fetchUser.pipe(
  Retry.run({
    retryOn: (error) => expectTypeOf(error).toEqualTypeOf<Failure>(),
    retryOnResult: (user) => expectTypeOf(user).toEqualTypeOf<User>(),
    monitor: Monitor.all([
      Monitor.log({
        retrying: (event) => (expectTypeOf(event).toEqualTypeOf<Event.Retrying<Failure, User>>() ? "Info" : "None")
      }),
      Monitor.on({ Ended: (event) => expectTypeOf(event).toEqualTypeOf<Event.Ended<Failure, User>>() })
    ])
  })
)
unchanged.toEqualTypeOf<typeof inline>()
fetchUser.pipe(Retry.run({ retryOn: Classifier.first([Classifier.when((error) => error.status === 404, "stop")]) }))

// An error that is retried can still escape, so it stays in the type.
const tagged = fetchUser.pipe(Retry.run({ attempts: 3, retryOn: Classifier.tags("Unavailable") }))
unchanged.toEqualTypeOf<typeof tagged>()

// A misspelt tag does not compile.
// @ts-expect-error
fetchUser.pipe(Retry.run({ retryOn: Classifier.tags("Unavailible") }))
// @ts-expect-error
Retry.run(fetchUser, { retryOn: Classifier.tags("Unavailible") })
// @ts-expect-error
Policy.make<Failure>({ retryOn: Classifier.tags("Unavailible") })
Retry.run(fetchUser, { retryOn: Predicate.not(Classifier.tags("NotFound")) })
// @ts-expect-error
Retry.run(fetchUser, { retryOn: Predicate.not(Classifier.tags("NotFund")) })
// @ts-expect-error
Retry.run(fetchUser, { retryOn: Classifier.first([Classifier.when(Classifier.tags("NotFund"), "stop")]) })
Retry.run(fetchUser, { retryOn: Predicate.compose(Classifier.instanceOf(Unavailable), (error) => error.status > 500) })

// Nor does a policy for other errors or results, or an unknown option.
const foreign = Policy.make<Other>({ retryOn: (error) => error.other })
// @ts-expect-error
Retry.run(fetchUser, foreign)
// @ts-expect-error
fetchUser.pipe(Retry.run(foreign))
// @ts-expect-error
fetchUser.pipe(Retry.run(Policy.make<Unavailable>()))
// @ts-expect-error
fetchUser.pipe(Retry.run(Policy.make<Failure, string>()))
// @ts-expect-error
fetchUser.pipe(Retry.run({ retries: 3 }))
// @ts-expect-error
Retry.run(fetchUser, { retryOn: async () => true })

// A wider policy leaves the effect's own types as they are.
const reusable = Retry.run({ attempts: 2 })
const wider = [
  fetchUser.pipe(Retry.run(policy)),
  fetchUser.pipe(Retry.run(Policy.make<Failure | Other>())),
  fetchUser.pipe(Retry.run(Policy.make())),
  fetchUser.pipe(Retry.run()),
  fetchUser.pipe(Retry.run(Schedule.recurs(2))),
  fetchUser.pipe(Retry.run(Policy.toSchedule(policy))),
  Retry.run(fetchUser),
  Retry.run(fetchUser, Policy.make()),
  reusable(fetchUser),
  Effect.retry(fetchUser, Policy.toSchedule(policy))
] as const
unchanged.toEqualTypeOf<(typeof wider)[number]>()

// A schedule's errors and requirements, and a monitor's requirements, reach the effect.
const needs = [
  Retry.run(fetchUser, needy),
  Retry.run(fetchUser, { backoff: needy.pipe(Backoff.capped(5)) }),
  Retry.run(fetchUser, { backoff: Backoff.select([[() => true, needy]], Backoff.linear()) }),
  fetchUser.pipe(Retry.run({ schedule: needy })),
  fetchUser.pipe(Retry.run(Policy.make({ backoff: needy }))),
  fetchUser.pipe(Retry.run(Policy.extend(policy, { backoff: needy })))
] as const
type Needy = Effect.Effect<User, Failure | Other, Db | Audit>
expectTypeOf(needs).toEqualTypeOf<readonly [Needy, Needy, Needy, Needy, Needy, Needy]>()
const audited = fetchUser.pipe(Retry.run({ monitor: Monitor.on({ Retrying: () => Audit }) }))
expectTypeOf(audited).toEqualTypeOf<Effect.Effect<User, Failure, Db | Audit>>()
expectTypeOf(Policy.toSchedule(policy)).toEqualTypeOf<Schedule.Schedule<Duration.Duration, Failure>>()
// @ts-expect-error: a Layer of defaults cannot add to the types beneath it
Policy.defaults({ backoff: needy })

// A backoff also gets timeouts and rejected results, so it may not assume the error type.
declare const narrow: Schedule.Schedule<number, Failure>
// @ts-expect-error
Retry.run(fetchUser, { backoff: narrow, retryOnResult: () => true })

// A runner is a step of Effect.fn.
const load = Effect.fn("load")(function* (_id: string) {
  return yield* fetchUser
}, Retry.run(policy))
expectTypeOf(load).toEqualTypeOf<(id: string) => Effect.Effect<User, Failure, Db>>()
const loadInline = Effect.fn(
  function* () {
    return yield* fetchUser
  },
  Retry.run({ retryOn: (error) => error.status > 500 })
)
expectTypeOf(loadInline).toEqualTypeOf<() => Effect.Effect<User, Failure, Db>>()

// extend keeps the types, and its callbacks know them.
const extended = [
  Policy.extend(policy, { retryOn: (error) => error.status === 503 }),
  Policy.extend(policy, {
    retryOn: Classifier.first([Classifier.when(Classifier.tags("NotFound"), "stop"), policy.retryOn])
  }),
  policy.pipe(Policy.extend({ attempts: 2 }), Policy.named("load")),
  policy.pipe(Policy.extend({ retryOn: (error) => error.status === 503 }))
] as const
type Same = Policy.Policy<Failure>
expectTypeOf(extended).toEqualTypeOf<readonly [Same, Same, Same, Same]>()
// @ts-expect-error
policy.pipe(Policy.extend({ retryOn: Classifier.tags("Unavailible") }))

// A fallback adds its result, and a fatal error can still escape.
const fallback = fetchUser.pipe(Retry.runOrElse(policy, (event) => Effect.succeed(event.reason)))
expectTypeOf(fallback).toEqualTypeOf<Effect.Effect<User | Event.Reason, Failure, Db>>()
const reported = fetchUser.pipe(Retry.report({ retryOn: (error) => error.status > 500 }))
expectTypeOf(reported).toEqualTypeOf<Effect.Effect<Retry.Report<User, Failure>, never, Db>>()

// Nothing becomes `any` where the context would allow it.
const together = Effect.all([
  Retry.run(fetchUser),
  fetchUser.pipe(Retry.run()),
  Retry.runOrElse(fetchUser, {}, () => fetchUser)
])
expectTypeOf(together).toEqualTypeOf<Effect.Effect<[User, User, User], Failure, Db>>()
const reports = Effect.all([Retry.report(fetchUser, { attempts: 2 })])
expectTypeOf(reports).toEqualTypeOf<Effect.Effect<[Retry.Report<User, Failure>], never, Db>>()
