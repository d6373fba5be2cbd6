// Writes the policy as code to copy. It is apart from policy.ts so that only the worker loads the library.
import type { Settings } from "./settings.ts"

const seconds = (count: number): string => (count === 1 ? '"1 second"' : `"${count} seconds"`)

const backoffCode = ({ backoff, base, cap, jitter }: Settings): string => {
  const waits = `Backoff.${backoff}("${base} millis")`
  const steps: Array<string> = []
  if (backoff !== "constant") steps.push(`Backoff.capped(${seconds(cap)})`)
  if (jitter !== "none") steps.push(`Jitter.${jitter}`)
  return steps.length === 0 ? waits : `${waits}.pipe(${steps.join(", ")})`
}

const budgetCode = ({ budget, minPerSecond, ratio, wait }: Settings): string =>
  budget === "adaptive"
    ? "Budget.adaptive()"
    : `Budget.makeUnsafe({ ratio: ${ratio / 100}, minPerSecond: ${minPerSecond}, wait: ${seconds(wait)} })`

/** A whole module that exports the policy. */
export const codeOf = (settings: Settings): string => {
  const hasBudget = settings.budget !== "none"
  const imports = ["Backoff", hasBudget && "Budget", settings.jitter !== "none" && "Jitter", "Policy"].filter(Boolean)
  const budget = ["// Share one budget among all the calls to a server.", `const budget = ${budgetCode(settings)}`, ""]
  return [
    `import { ${imports.join(", ")} } from "@reprise/core"`,
    "",
    ...(hasBudget ? budget : []),
    "export const policy = Policy.make({",
    `  attempts: ${settings.attempts},`,
    `  backoff: ${backoffCode(settings)}`,
    hasBudget ? "}).pipe(Policy.budget(budget))" : "})"
  ].join("\n")
}
