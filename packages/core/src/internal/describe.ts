import { labelOf, planOf } from "@reprise/schedules/internal"
import { backoffOf, CurrentDefaults, limitOf } from "./defaults.ts"
import type { Settings } from "./policy.ts"
import { oneLine } from "./text.ts"

/** What a policy does, in one line. It cannot see a Layer, so it shows the built-in defaults. */
export const describe = (policy: Settings): string => {
  const defaults = CurrentDefaults.defaultValue()
  const { attempts = Infinity, termination } = limitOf(policy, defaults)
  const limits = [
    attempts < Infinity && `${attempts} attempt${attempts > 1 ? "s" : ""}`,
    termination && labelOf(termination)
  ]
  const parts = [
    `retry ${policy.retryOn ? labelOf(policy.retryOn) : "any error"}${policy.retryOnResult ? " and rejected results" : ""}`,
    `stop at ${limits.filter(Boolean).join(" or ") || (policy.schedule ? "the schedule's end" : "no limit")}`,
    `wait ${planOf(backoffOf(policy, defaults)).text}`,
    ...Object.values(policy.guards).map((guard: { text: string } | undefined) => guard?.text)
  ]
  return oneLine(`${policy.name ?? "operation"}: ${parts.filter(Boolean).join("; ")}`)
}
