// Never run: test/compiles.test.ts has the compiler check it.
import { type AttemptTimeoutError, Backoff, type DeadlineExceededError, Policy, Retry } from "@reprise/core"
import { type Config, type Duration, Effect, type Schedule } from "effect"
import { expectTypeOf } from "vitest"

type Timeouts = AttemptTimeoutError | DeadlineExceededError
declare const call: Effect.Effect<number, "down">
declare const needy: Schedule.Schedule<number, unknown, "broken", "clock">
declare const refresh: Effect.Effect<void, "denied", "auth">

expectTypeOf(Policy.config("RETRY")).toEqualTypeOf<
  Effect.Effect<Policy.Policy<unknown, unknown, Timeouts>, Config.ConfigError>
>()
expectTypeOf(Policy.config("RETRY", Policy.transient<"down">())).toEqualTypeOf<
  Effect.Effect<Policy.Policy<"down", unknown, Timeouts>, Config.ConfigError>
>()

const configured = Policy.config("RETRY", { backoff: needy, beforeRetry: () => refresh })
expectTypeOf(Effect.flatMap(configured, (policy) => Retry.run(call, policy))).toEqualTypeOf<
  Effect.Effect<number, "down" | "broken" | "denied" | Timeouts | Config.ConfigError, "clock" | "auth">
>()

expectTypeOf(Backoff.select([[() => true, needy]], Backoff.constant(), { count: "each" })).toEqualTypeOf<
  Schedule.Schedule<Duration.Duration, unknown, "broken", "clock">
>()
// @ts-expect-error The count is "all" or "each".
Backoff.select([], Backoff.constant(), { count: "own" })
