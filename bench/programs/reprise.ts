import { Backoff, Jitter, Retry } from "@reprise/core"
import { Effect } from "effect"

const call = Effect.suspend(() => (Math.random() < 0.5 ? Effect.fail({ status: 503 }) : Effect.succeed("ok")))

Effect.runFork(
  Retry.run(call, {
    attempts: 6,
    backoff: Backoff.exponential(100).pipe(Backoff.capped(5000), Jitter.equal),
    retryOn: (error) => error.status >= 500
  })
)
