// A library built on Reprise, whose declarations check-package.sh emits. No export is annotated, so each type must be named.
import { Backoff, Budget, Classifier, Monitor, Policy, Retry, Termination, Throttle } from "@reprise/core"
import { RedisBudget } from "@reprise/core/redis"
import { SqlRetry } from "@reprise/core/sql"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"

export const backoff = Backoff.exponential()
export const termination = Termination.elapsed("1 minute")
export const retryOn = Classifier.first([Classifier.transient])
export const monitor = Monitor.log()

export const budget = Budget.makeUnsafe({ wait: "1 minute" })
export const throttle = Throttle.adaptive()
export const sharedBudget = RedisBudget.make({ key: "library" })

export const policy = Policy.make({ backoff, termination, retryOn, monitor }).pipe(
  Policy.attemptTimeout("1 second"),
  Policy.deadline("2 minutes"),
  Policy.budget(budget)
)
export const preview = Policy.preview(policy)

export const retried = Retry.run(Retry.attempt, policy)
export const reported = Retry.report(Effect.succeed(1), policy)
export const polled = Retry.until(Effect.succeed(1), (count) => count > 0, policy)
export const transaction = SqlRetry.transaction(Effect.succeed(1), policy)
export const traced = TestRetry.trace(retried)

export const runner = Retry.run
