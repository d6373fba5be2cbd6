// Writes the policy as code to copy. It is apart from policy.ts so that only the worker loads the library.
import type { Settings } from "./settings.ts"

const seconds = (count: number): string => (count === 1 ? '"1 second"' : `"${count} seconds"`)

const backoffCode = ({ backoff, base, cap, jitter, rateLimit }: Settings): string => {
  const waits = `Backoff.${backoff}("${base} millis")`
  const steps: Array<string> = []
  if (backoff !== "constant") steps.push(`Backoff.capped(${seconds(cap)})`)
  if (jitter !== "none") steps.push(`Jitter.${jitter}`)
  if (rateLimit === "retryAfter") steps.push("Backoff.hinted()")
  return steps.length === 0 ? waits : `${waits}.pipe(${steps.join(", ")})`
}

const budgetCode = ({ budget, minPerSecond, ratio, wait }: Settings): string =>
  budget === "adaptive"
    ? "Budget.adaptive()"
    : `Budget.makeUnsafe({ ratio: ${ratio / 100}, minPerSecond: ${minPerSecond}, wait: ${seconds(wait)} })`

/** The values that runs share. Each is named after the step of `Policy` that takes it. */
const sharedIn = (settings: Settings): Array<{ name: string; code: string }> => [
  ...(settings.budget === "none" ? [] : [{ name: "budget", code: budgetCode(settings) }]),
  ...(settings.throttle === "none" ? [] : [{ name: "throttle", code: "Throttle.adaptive()" }])
]

/** A whole module that exports the policy. */
export const codeOf = (settings: Settings): string => {
  const { budget, jitter, throttle } = settings
  const imports = [
    "Backoff",
    budget !== "none" && "Budget",
    jitter !== "none" && "Jitter",
    "Policy",
    throttle !== "none" && "Throttle"
  ].filter(Boolean)
  const shared = sharedIn(settings)
  const steps = shared.map(({ name }) => `Policy.${name}(${name})`)
  return [
    `import { ${imports.join(", ")} } from "@reprise/core"`,
    "",
    ...shared.flatMap(({ code, name }) => [
      `// Share one ${name} among all the calls to a server.`,
      `const ${name} = ${code}`,
      ""
    ]),
    "export const policy = Policy.make({",
    `  attempts: ${settings.attempts},`,
    `  backoff: ${backoffCode(settings)}`,
    steps.length === 0 ? "})" : `}).pipe(${steps.join(", ")})`
  ].join("\n")
}
