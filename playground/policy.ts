// Builds the policy that the settings describe. code.ts writes the same policy as text, and a test keeps the two in step.
import { Backoff, Budget, Jitter, Policy } from "@reprise/core"
import type { Settings } from "./settings.ts"

const backoffOf = ({ backoff, base, cap, jitter }: Settings): Backoff.Backoff => {
  const waits = Backoff[backoff](base)
  const capped = backoff === "constant" ? waits : Backoff.capped(waits, cap * 1000)
  return jitter === "none" ? capped : Jitter[jitter](capped)
}

const budgetOf = ({ budget, minPerSecond, ratio, wait }: Settings): Budget.Budget =>
  budget === "adaptive" ? Budget.adaptive() : Budget.makeUnsafe({ ratio: ratio / 100, minPerSecond, wait: wait * 1000 })

/** Each call makes a new budget, because a budget remembers what it has seen. */
export const policyOf = (settings: Settings): Policy.Policy => {
  const policy = Policy.make({ attempts: settings.attempts, backoff: backoffOf(settings) })
  return settings.budget === "none" ? policy : Policy.budget(policy, budgetOf(settings))
}
