import * as Backoff from "@reprise/core/Backoff"
import * as Jitter from "@reprise/core/Jitter"
import * as Policy from "@reprise/core/Policy"
import * as Retry from "@reprise/core/Retry"
import * as Effect from "effect/Effect"

const call = Effect.suspend(() => (Math.random() < 0.5 ? Effect.fail({ status: 503 }) : Effect.succeed("ok")))

const policy = Policy.make<{ status: number }>({
  attempts: 6,
  backoff: Backoff.exponential(100).pipe(Backoff.capped(5000), Jitter.equal),
  retryOn: (error) => error.status >= 500
})

Effect.runFork(Retry.run(call, policy))
