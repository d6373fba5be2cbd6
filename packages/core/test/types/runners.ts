// Never run: test/compiles.test.ts has the compiler check it.
import { Monitor, Policy, Retry } from "@reprise/core"
import { type Context, Effect, type Schedule } from "effect"
import { expectTypeOf } from "vitest"

interface Db {
  readonly _tag: "Db"
}
declare const load: (id: string) => Promise<{ ready: boolean }>
declare const query: (id: string) => Effect.Effect<number, "down", Db>
declare const needy: Schedule.Schedule<number, unknown, "own", Db>
declare const context: Context.Context<Db>

// A Promise's result is inferred, and its error is unknown.
const loaded = Retry.promise(({ signal }) => load(String(signal.aborted)), {
  retryOn: (error) => expectTypeOf(error).toEqualTypeOf<unknown>(),
  retryOnResult: (result) => !result.ready
})
expectTypeOf(loaded).toEqualTypeOf<Promise<{ ready: boolean }>>()
expectTypeOf(Retry.promise(async () => 1, {}, { orElse: async () => "none" })).toEqualTypeOf<Promise<number | string>>()
expectTypeOf(Retry.sync(() => Math.random(), {}, { orElse: () => null })).toEqualTypeOf<number | null>()
expectTypeOf(Retry.sync(({ number }) => number, { retryOnResult: (n) => n < 3 })).toEqualTypeOf<number>()
// @ts-expect-error: anything can be thrown
void Retry.promise(() => load("a"), Policy.make<Error>())

// A policy's services must be in the context.
void Retry.promise(() => load("a"), needy, { context })
void Retry.promise(() => load("a"), {}, { context })
// @ts-expect-error
void Retry.promise(() => load("a"), needy)
// @ts-expect-error
Retry.sync(() => 1, needy)

// Blocking runners refuse a function that returns a Promise, but not one that returns `any` or never returns.
// @ts-expect-error
void Retry.sync(() => load("a"))
// @ts-expect-error
void Retry.sync(() => (Math.random() > 0.5 ? 1 : load("a")))
// @ts-expect-error
Retry.wrapSync(load)
Retry.sync(() => JSON.parse("1"))
Retry.sync((): void => {
  throw new Error("no")
})

// Wrappers keep `this`, arguments and type parameters.
expectTypeOf(Retry.wrap(load, { retryOnResult: (result) => !result.ready })("a")).toEqualTypeOf<
  Promise<{ ready: boolean }>
>()
const wrapped = Retry.wrap(query, { backoff: needy, retryOn: (error) => expectTypeOf(error).toEqualTypeOf<"down">() })
expectTypeOf(wrapped("a")).toEqualTypeOf<Effect.Effect<number, "down" | "own", Db>>()
expectTypeOf(wrapped).parameters.toEqualTypeOf<[id: string]>()
const bound = Retry.wrapSync(function (this: { base: number }, add: number) {
  return this.base + add
})
expectTypeOf(bound).toEqualTypeOf<(this: { base: number }, add: number) => number>()
expectTypeOf(Retry.wrap(async <T>(value: T) => value)("a" as string)).toEqualTypeOf<Promise<string>>()
// @ts-expect-error
Retry.wrap(() => 1)

export class Service {
  @Retry.method()
  load(id: string) {
    return load(id)
  }

  @Retry.method({ attempts: 2 })
  async echo<T>(value: T) {
    return value
  }

  @Retry.method(Policy.make<"down">())
  query(id: string) {
    return query(id)
  }

  @Retry.method(needy)
  declares(id: string): Effect.Effect<number, "down" | "own", Db> {
    return query(id)
  }

  @Retry.methodSync({ attempts: 2 })
  static count() {
    return 1
  }

  // @ts-expect-error: the schedule's error would escape the type
  @Retry.method(needy)
  hides(id: string) {
    return query(id)
  }

  // @ts-expect-error: a policy for other errors
  @Retry.method(Policy.make<Error>())
  other(id: string) {
    return query(id)
  }

  // @ts-expect-error: it blocks
  @Retry.method()
  blocks() {
    return 1
  }

  // @ts-expect-error: it does not block
  @Retry.methodSync()
  async waits() {}
}

Monitor.logger(console)
expectTypeOf(Policy.preview(Policy.make<Error, string>())).toEqualTypeOf<Effect.Effect<Policy.Preview>>()
expectTypeOf(Policy.preview(needy)).toEqualTypeOf<Effect.Effect<Policy.Preview, "own", Db>>()
