// A policy from the environment. Each variable is checked as it is read, so a bad value names its variable.
import { Backoff, Jitter, Policy } from "@reprise/core"
import { Config, Duration, Effect, Schema } from "effect"

const Count = Schema.Int.check(Schema.isGreaterThanOrEqualTo(1))
const Wait = Schema.DurationFromString.check(
  Schema.makeFilter((wait) => Duration.isFinite(wait) && !Duration.isNegative(wait), {
    expected: "a finite duration of 0 or more"
  })
)

const policy = Config.all({
  attempts: Config.schema(Count, "RETRY_ATTEMPTS").pipe(Config.withDefault(3)),
  base: Config.schema(Wait, "RETRY_BASE").pipe(Config.withDefault(Duration.millis(100))),
  cap: Config.schema(Wait, "RETRY_CAP").pipe(Config.withDefault(Duration.seconds(30)))
}).pipe(
  Config.map(({ attempts, base, cap }) =>
    Policy.make({ attempts, backoff: Backoff.exponential(base).pipe(Backoff.capped(cap), Jitter.full) })
  )
)

await Effect.match(policy, {
  onSuccess: (loaded) => console.log(String(loaded)),
  onFailure: (error) => {
    console.error(error.message)
    process.exitCode = 1
  }
}).pipe(Effect.runPromise)
