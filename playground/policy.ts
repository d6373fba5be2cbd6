// Builds the policy that the settings describe. code.ts writes the same policy as text, and a test keeps the two in step.
import { Backoff, Budget, type DeadlineExceededError, Jitter, Policy, Throttle } from "@reprise/core"
import type { Settings } from "./settings.ts"

const backoffOf = ({ backoff, base, cap, jitter, rateLimit }: Settings): Backoff.Backoff => {
  const waits = Backoff[backoff](base)
  const capped = backoff === "constant" ? waits : Backoff.capped(waits, cap * 1000)
  const jittered = jitter === "none" ? capped : Jitter[jitter](capped)
  return rateLimit === "retryAfter" ? jittered.pipe(Backoff.hinted()) : jittered
}

const budgetOf = ({ budget, minPerSecond, ratio, wait }: Settings): Budget.Budget =>
  budget === "adaptive" ? Budget.adaptive() : Budget.makeUnsafe({ ratio: ratio / 100, minPerSecond, wait: wait * 1000 })

/** Each call makes a new budget and throttle, because they remember what they have seen. */
export const policyOf = (settings: Settings): Policy.Policy<unknown, unknown, DeadlineExceededError> => {
  const policy = Policy.make({ attempts: settings.attempts, backoff: backoffOf(settings) })
  const budgeted = settings.budget === "none" ? policy : Policy.budget(policy, budgetOf(settings))
  return settings.throttle === "none" ? budgeted : Policy.throttle(budgeted, Throttle.adaptive())
}
