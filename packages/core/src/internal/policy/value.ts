// Builds the `Policy` object that a user holds. A program that passes only inline options does not bundle this file.
import * as Termination from "@reprise/schedules/Termination"
import { labelOf, planOf } from "@reprise/schedules/internal"
import * as Pipeable from "effect/Pipeable"
import { backoffOf, CurrentDefaults, limitOf } from "./defaults.ts"
import { HasSteps, noGuards, type Settings, TypeId } from "./settings.ts"
import { oneLine } from "../monitors/text.ts"

/**
 * Describes a policy in one line. It has no context to read `Policy.defaults` from, so it shows the built-in defaults.
 */
const describe = (policy: Settings): string => {
  const defaults = CurrentDefaults.defaultValue()
  const { attempts = Infinity, termination } = limitOf(policy, defaults)
  const limits = [attempts < Infinity && labelOf(Termination.attempts(attempts)), termination && labelOf(termination)]
  const parts = [
    `retry ${policy.retryOn ? labelOf(policy.retryOn) : "any error"}${policy.retryOnResult ? " and rejected results" : ""}`,
    `stop at ${limits.filter(Boolean).join(" or ") || (policy.schedule ? "the schedule's end" : "no limit")}`,
    `wait ${planOf(backoffOf(policy, defaults)).text}`,
    policy.repeatWrites !== undefined && (policy.repeatWrites ? "may repeat writes" : "never repeats a write"),
    ...Object.values(policy.guards).map((guard: { text: string } | undefined) => guard?.text)
  ]
  return oneLine(`${policy.name ?? "operation"}: ${parts.filter(Boolean).join("; ")}`)
}

// A class, so that these members are not enumerable, and spreading a policy copies only its options.
class PolicyValue {
  get [TypeId](): true {
    return true
  }

  pipe(): unknown {
    return Pipeable.pipeArguments(this, arguments)
  }

  toString(this: Settings): string {
    return describe(this)
  }
}

/** Settings as a frozen value that can be piped and printed. */
export const policyValue = ({ guards, isPlain, ...parts }: Settings): Settings => {
  if (guards.hedge && parts.repeatWrites === false)
    throw new TypeError("a policy with repeatWrites: false cannot hedge: two copies could each make the write")
  const policy = Object.assign(
    new PolicyValue(),
    parts,
    { guards, isPlain },
    guards !== noGuards && { [HasSteps]: true }
  )
  return Object.freeze(
    Object.defineProperties(policy, { guards: { enumerable: false }, isPlain: { enumerable: false } })
  )
}
