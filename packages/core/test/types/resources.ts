// Never run: test/compiles.test.ts has the compiler check it.
import { type AttemptTimeoutError, Policy, Retry } from "@reprise/core"
import { Effect, Layer, type Schedule, type Scope } from "effect"
import { expectTypeOf } from "vitest"

interface Db {
  readonly _tag: "Db"
}
interface Settings {
  readonly _tag: "Settings"
}
interface Connection {
  readonly alive: boolean
}
declare const connect: Effect.Effect<Connection, "down", Settings | Scope.Scope>
declare const DbLive: Layer.Layer<Db, "down", Settings>
declare const needy: Schedule.Schedule<number, unknown, "own", "Audit">
const timed = Policy.make({ backoff: needy }).pipe(Policy.attemptTimeout(5))
type Added = "down" | "own" | AttemptTimeoutError

// scoped keeps the types, and always needs a Scope.
const connected = [
  Retry.scoped(connect),
  Retry.scoped(connect, { retryOnResult: (connection) => !connection.alive }),
  connect.pipe(
    Retry.scoped({
      retryOn: (error) => expectTypeOf(error).toEqualTypeOf<"down">(),
      retryOnResult: (connection) => expectTypeOf(connection).toEqualTypeOf<Connection>()
    })
  )
] as const
expectTypeOf(connected).toEqualTypeOf<readonly [typeof connect, typeof connect, typeof connect]>()
expectTypeOf(Retry.scoped(Effect.void)).toEqualTypeOf<Effect.Effect<void, never, Scope.Scope>>()
const closed = connect.pipe(Retry.scoped(timed), Effect.scoped)
expectTypeOf(closed).toEqualTypeOf<Effect.Effect<Connection, Added, Settings | "Audit">>()
// @ts-expect-error: a policy for other errors
connect.pipe(Retry.scoped(Policy.make<"other">()))

// layer keeps the types, and gains what the policy adds.
const built = [
  Retry.layer(DbLive, { attempts: 10 }),
  Retry.layer(DbLive, { retryOn: (error) => expectTypeOf(error).toEqualTypeOf<"down">() }),
  DbLive.pipe(Retry.layer({ retryOn: (error) => expectTypeOf(error).toEqualTypeOf<"down">() })),
  DbLive.pipe(Retry.layer(Policy.transient())),
  DbLive.pipe(Retry.layer())
] as const
type Same = typeof DbLive
expectTypeOf(built).toEqualTypeOf<readonly [Same, Same, Same, Same, Same]>()
const needs = [Retry.layer(DbLive, timed), DbLive.pipe(Retry.layer(timed))] as const
type Needy = Layer.Layer<Db, Added, Settings | "Audit">
expectTypeOf(needs).toEqualTypeOf<readonly [Needy, Needy]>()
// @ts-expect-error: a policy for other errors
DbLive.pipe(Retry.layer(Policy.make<"other">()))
// @ts-expect-error
Retry.layer(DbLive, Policy.make<"other">())

// Nothing becomes `any` where the context would allow it.
const merged = Layer.mergeAll(Retry.layer(DbLive), DbLive.pipe(Retry.layer()))
expectTypeOf(merged).toEqualTypeOf<Same>()
const together = Effect.all([Retry.scoped(connect), connect.pipe(Retry.scoped())])
expectTypeOf(together).toEqualTypeOf<Effect.Effect<[Connection, Connection], "down", Settings | Scope.Scope>>()
