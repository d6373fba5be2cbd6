// Never run: test/compiles.test.ts has the compiler check it, with and without experimentalDecorators.
import { Policy, Retry } from "@reprise/core"
import { Effect, type Schedule } from "effect"
import { expectTypeOf } from "vitest"

declare const needy: Schedule.Schedule<number, unknown, "own", "Audit">
const key = Symbol("key")

export class Service {
  @Retry.method(Policy.transient())
  async [key](id: string) {
    return id
  }

  @Retry.method({ beforeRetry: async () => true })
  protected async optional(id?: string, ...more: Array<number>) {
    return [id, more]
  }

  @Retry.method()
  static async create() {
    return new Service()
  }

  @Retry.methodSync({ retryOnResult: (count: number) => count < 3 })
  count() {
    return 1
  }

  // @ts-expect-error: a policy for other results
  @Retry.methodSync({ retryOnResult: (count: number) => count < 3 })
  text() {
    return "1"
  }

  // @ts-expect-error: anything can be thrown
  @Retry.method(Policy.make<Error>())
  async rejects() {}

  // @ts-expect-error: nothing could provide the service
  @Retry.method(needy)
  async needs() {}

  // @ts-expect-error: the error of beforeRetry would escape the type
  @Retry.method({ beforeRetry: () => Effect.fail("denied") })
  hides() {
    return Effect.void
  }

  // @ts-expect-error: not a method
  @Retry.method()
  field = async () => 1

  // @ts-expect-error: not a method
  @Retry.methodSync()
  get size() {
    return 1
  }
}

expectTypeOf(new Service()[key]).toEqualTypeOf<(id: string) => Promise<string>>()

// A decorator can be passed as a value.
export const standard: (method: () => Promise<1>, context: ClassMethodDecoratorContext) => () => Promise<1> =
  Retry.method()
export const blocking: (method: () => 1, context: ClassMethodDecoratorContext) => () => 1 = Retry.methodSync()
export const legacy: Array<MethodDecorator> = [Retry.method(), Retry.methodSync()]
