// Never run: test/compiles.test.ts has the compiler check it.
import {
  type AttemptTimeoutError,
  Backoff,
  type DeadlineExceededError,
  Event,
  Monitor,
  Policy,
  Retry
} from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Context, Data, Effect, Layer, type Schedule, Stream } from "effect"
import type { HttpClient, HttpClientError, HttpClientResponse } from "effect/http"
import { expectTypeOf } from "vitest"

class Expired extends Data.TaggedError("Expired")<{ status: number }> {}
class Denied extends Data.TaggedError("Denied")<{ denied: true }> {}
class Other extends Data.TaggedError("Other")<{ other: true }> {}
class Db extends Context.Service<Db, { readonly up: boolean }>()("Db") {}
class Auth extends Context.Service<Auth, { readonly token: string }>()("Auth") {}
class Audit extends Context.Service<Audit, { readonly on: boolean }>()("Audit") {}
interface User {
  readonly ready: boolean
}

declare const fetchUser: Effect.Effect<User, Expired, Db>
declare const load: () => Promise<User>
declare const refresh: Effect.Effect<void, Denied, Auth>
declare const needy: Schedule.Schedule<number, unknown, Other, Audit>
declare const context: Context.Context<Auth>
declare const client: HttpClient.HttpClient
type Plain = Effect.Effect<User, Expired, Db>
type Refreshing = Effect.Effect<User, Expired | Denied, Db | Auth>

// beforeRetry is told the error and the result, data-first and data-last.
const told = [
  Retry.run(fetchUser, {
    beforeRetry: ({ error, result }) => {
      expectTypeOf(error).toEqualTypeOf<Expired | AttemptTimeoutError | undefined>()
      expectTypeOf(result).toEqualTypeOf<User | undefined>()
    }
  }),
  fetchUser.pipe(
    Retry.run({
      beforeRetry: (upcoming) => {
        expectTypeOf(upcoming).toEqualTypeOf<Policy.Upcoming<Expired, User>>()
      }
    })
  ),
  fetchUser.pipe(Retry.run({ beforeRetry: ({ attempts }) => attempts < 2 })),
  fetchUser.pipe(Retry.run({ beforeRetry: async ({ result }) => result?.ready }))
] as const
expectTypeOf(told).toEqualTypeOf<readonly [Plain, Plain, Plain, Plain]>()
// @ts-expect-error: for other errors
fetchUser.pipe(Retry.run({ beforeRetry: (upcoming: Policy.Upcoming<Other>) => upcoming.attempts }))

// Its errors and services reach the effect, also from one branch.
const refreshing = [
  Retry.run(fetchUser, { beforeRetry: () => refresh }),
  fetchUser.pipe(Retry.run({ beforeRetry: ({ error }) => (error?._tag === "Expired" ? refresh : false) })),
  fetchUser.pipe(Retry.run(Policy.make({ beforeRetry: () => refresh }))),
  fetchUser.pipe(Retry.run(Policy.make().pipe(Policy.extend({ beforeRetry: () => refresh })))),
  Retry.run(fetchUser, {
    beforeRetry: Effect.fn(function* ({ error }) {
      if (error?._tag === "Expired") yield* refresh
    })
  })
] as const
expectTypeOf(refreshing).toEqualTypeOf<readonly [Refreshing, Refreshing, Refreshing, Refreshing, Refreshing]>()
// @ts-expect-error: the policy does not declare them
Policy.make<Expired>({ beforeRetry: () => refresh })
// @ts-expect-error: a Layer of defaults has no beforeRetry
Policy.defaults({ beforeRetry: () => true })

// They add to those of a backoff and a monitor.
const both = [
  Retry.run(fetchUser, { backoff: needy, beforeRetry: () => refresh }),
  fetchUser.pipe(Retry.run({ backoff: needy, beforeRetry: () => refresh })),
  fetchUser.pipe(Retry.runOrElse({ backoff: needy, beforeRetry: () => refresh }, () => fetchUser)),
  Retry.wrap(() => fetchUser, { backoff: needy, beforeRetry: () => refresh })(),
  Retry.run(fetchUser, Policy.extend(Policy.make(), { backoff: needy, beforeRetry: () => refresh })),
  Retry.run(fetchUser, Policy.make({ backoff: needy, beforeRetry: () => refresh })),
  fetchUser.pipe(Retry.run(Policy.transient({ backoff: needy, beforeRetry: () => refresh }))),
  fetchUser.pipe(Retry.run(Policy.make({ backoff: needy, beforeRetry: () => refresh }))),
  fetchUser.pipe(Retry.run(Policy.extend(Policy.make({ backoff: needy }), { beforeRetry: () => refresh })))
] as const
type Both = Effect.Effect<User, Expired | Denied | Other, Db | Auth | Audit>
expectTypeOf(both).toEqualTypeOf<readonly [Both, Both, Both, Both, Both, Both, Both, Both, Both]>()
const audited = fetchUser.pipe(
  Retry.run({ monitor: Monitor.on({ Retrying: () => Audit }), beforeRetry: () => refresh })
)
expectTypeOf(audited).toEqualTypeOf<Effect.Effect<User, Expired | Denied, Db | Auth | Audit>>()
const waiting = Retry.run(fetchUser, {
  backoff: Backoff.linear(),
  monitor: Monitor.log(),
  beforeRetry: ({ error }) => (error ? refresh : undefined)
})
expectTypeOf(waiting).toEqualTypeOf<Refreshing>()

// Every runner passes them on.
const renew = { beforeRetry: () => refresh }
expectTypeOf(fetchUser.pipe(Retry.report(renew))).toEqualTypeOf<
  Effect.Effect<Retry.Report<User, Expired, Denied>, never, Db | Auth>
>()
expectTypeOf(fetchUser.pipe(Retry.scoped(renew), Effect.scoped)).toEqualTypeOf<Refreshing>()
const polled = fetchUser.pipe(
  Retry.until((user) => user.ready, renew),
  Effect.catchTag("NotReadyError", Effect.die)
)
expectTypeOf(polled).toEqualTypeOf<Refreshing>()
expectTypeOf(Layer.empty.pipe(Retry.layer(renew))).toEqualTypeOf<Layer.Layer<never, Denied, Auth>>()
expectTypeOf(Stream.never.pipe(Retry.stream(renew))).toEqualTypeOf<Stream.Stream<never, Denied, Auth>>()

// Around a Promise, the error is unknown, and the services must be in the context.
const loaded = Retry.promise(load, {
  beforeRetry: async ({ error, result }) => {
    expectTypeOf(error).toEqualTypeOf<unknown>()
    expectTypeOf(result).toEqualTypeOf<User | undefined>()
    return load()
  }
})
expectTypeOf(loaded).toEqualTypeOf<Promise<User>>()
void Retry.promise(load, { beforeRetry: () => refresh }, { context })
// @ts-expect-error
void Retry.promise(load, { beforeRetry: () => refresh })

// In HTTP, it is told the response.
const authorized = client.pipe(
  HttpRetry.client({
    beforeRetry: ({ error, result }) => {
      expectTypeOf(error).toEqualTypeOf<HttpClientError.HttpClientError | AttemptTimeoutError | undefined>()
      expectTypeOf(result).toEqualTypeOf<HttpClientResponse.HttpClientResponse | undefined>()
      return refresh
    }
  })
)
expectTypeOf(authorized).toEqualTypeOf<HttpClient.HttpClient.With<HttpClientError.HttpClientError | Denied, Auth>>()
HttpRetry.fetch({ beforeRetry: async ({ result }) => expectTypeOf(result).toEqualTypeOf<Response | undefined>() })
// @ts-expect-error
HttpRetry.fetch({ beforeRetry: () => refresh })

// Policy.transient suits any effect or Promise, and its inline callbacks know the types.
expectTypeOf(Policy.transient()).toEqualTypeOf<Policy.Policy>()
expectTypeOf(Retry.promise(load, Policy.transient())).toEqualTypeOf<Promise<User>>()
void Retry.promise(load, Policy.transient({ retryOnResult: (user) => !user.ready }))
const transient = [
  Retry.run(fetchUser, Policy.transient()),
  fetchUser.pipe(Retry.run(Policy.transient({ attempts: 5 }))),
  Retry.run(fetchUser, Policy.transient({ retryOnResult: (user) => expectTypeOf(user).toEqualTypeOf<User>() })),
  fetchUser.pipe(
    Retry.run(
      // In a pipe, TypeScript reads a call that is an argument before it knows the effect, so name the types.
      Policy.transient<Expired, User>({
        retryOnResult: (user) => expectTypeOf(user).toEqualTypeOf<User>(),
        monitor: (event) => expectTypeOf(event).toEqualTypeOf<Event.Event<Expired, User>>()
      })
    )
  )
] as const
expectTypeOf(transient).toEqualTypeOf<readonly [Plain, Plain, Plain, Plain]>()
const annotated = fetchUser.pipe(Retry.run(Policy.transient({ retryOnResult: (user: User) => !user.ready })))
expectTypeOf(annotated).toEqualTypeOf<Plain>()
const renewed = fetchUser.pipe(Retry.run(Policy.transient({ beforeRetry: () => refresh })))
expectTypeOf(renewed).toEqualTypeOf<Refreshing>()
const timed = fetchUser.pipe(Retry.run(Policy.transient().pipe(Policy.attemptTimeout(5))))
expectTypeOf(timed).toEqualTypeOf<Effect.Effect<User, Expired | AttemptTimeoutError, Db>>()
// @ts-expect-error
Policy.transient({ times: 3 })

// Event.errorOf gives the error of any event.
type Found = Expired | AttemptTimeoutError | DeadlineExceededError | undefined
fetchUser.pipe(Retry.run({ monitor: (event) => expectTypeOf(Event.errorOf(event)).toEqualTypeOf<Found>() }))
Retry.run(fetchUser, {
  monitor: Monitor.on({
    Retrying: (event) => expectTypeOf(Event.errorOf(event)).toEqualTypeOf<Found>(),
    Ended: (event) => expectTypeOf(Event.errorOf(event)).toEqualTypeOf<Found>()
  })
})
