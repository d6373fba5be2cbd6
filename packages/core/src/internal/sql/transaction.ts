// A transaction may be run again until its COMMIT is sent, and after that only if the database says that it rolled back.
import { Classifier } from "@reprise/schedules"
import { field, typed, type Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { SqlClient } from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { CommitUnknownError } from "../../Errors.ts"
import type { Outcome } from "../../Event.ts"
import { wantsRetry } from "../engine/judge.ts"
import { type EffectTask, execute } from "../engine/loop.ts"
import { valueOf } from "../engine/outcome.ts"
import { thrownBy } from "../monitors/text.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { checkEffect } from "../runners/effect.ts"

/** The reasons with which a database refuses a COMMIT. */
const refusals = ["SerializationError", "DeadlockError", "LockTimeoutError", "ConstraintError", "UniqueViolation"]

/** Whether the failure of a COMMIT shows that nothing was committed. */
const isRefusal = (error: unknown): boolean => {
  if (!isSqlError(error)) return false
  const { _tag, cause, message } = error.reason
  if (refusals.includes(_tag) || message?.includes("COMMIT rolled back")) return true
  // PostgreSQL's own ERROR, as from a deferred trigger, but for the classes that a proxy or a cluster uses for doubt.
  return field(cause, "severity") === "ERROR" && !/^(08|40003|5[78]|XX)/.test(String(field(cause, "code")))
}

const mayPass = (error: unknown): boolean => isSqlError(error) && Classifier.transient(error)

/** How far one attempt has come. */
interface Progress {
  /** The exit of the caller's effect. COMMIT follows a success at once. */
  body?: Outcome
  isCommitted?: true
}

const attempt = (sql: SqlClient, effect: Work, progress: Progress): Work => {
  // Registered first, so that it is told before any callback of the caller's can fail or stall.
  const watched = Effect.andThen(sql.afterCommit(Effect.sync(() => void (progress.isCommitted = true))), effect)
  return sql.withTransaction(Effect.onExitPrimitive(watched, (exit) => void (progress.body = exit)))
}

/** What an attempt really came to. */
const amended = (outcome: Outcome, { body, isCommitted }: Progress): Outcome => {
  if (outcome._tag === "Success" || !body) return outcome
  const { cause } = outcome
  if (body._tag === "Failure") {
    // Effect dies if ROLLBACK fails, but a connection that is lost has rolled back too.
    const onlySql = cause.reasons.every((reason) => reason._tag !== "Die" || isSqlError(reason.defect))
    return Cause.hasDies(cause) && onlySql && mayPass(valueOf(body)) ? body : outcome
  }
  // COMMIT cannot be interrupted, so a timeout may have fired in vain.
  if (isCommitted) return Cause.hasDies(cause) ? outcome : body
  if (isRefusal(valueOf(outcome))) return outcome
  const message = "COMMIT was sent, and its outcome is unknown"
  return Exit.fail(new CommitUnknownError({ message, cause: thrownBy(cause) }))
}

const outermost = (sql: SqlClient, effect: Work): EffectTask => {
  let progress: Progress = {}
  return { call: () => attempt(sql, effect, (progress = {})), amend: (outcome) => amended(outcome, progress) }
}

/** A savepoint cannot be run again: a conflict dooms the whole transaction. */
const nested = (sql: SqlClient, effect: Work): EffectTask => ({
  call: () => sql.withTransaction(effect),
  overrule: (ruling) => (wantsRetry(ruling) ? "Fatal" : ruling)
})

/** The policy of a transaction. `retryOn` adds to the failures that may pass, and only its `"stop"` takes from them. */
export const transactionPolicy = (policy: Settings): Settings => {
  if (policy.guards.hedge) throw new TypeError("SqlRetry.transaction cannot hedge: two copies could both commit")
  if (policy.retryOnResult) {
    throw new TypeError("SqlRetry.transaction cannot use retryOnResult: the result has been committed. Fail instead")
  }
  return derive(policy, {
    retryOn: (error) => !(error instanceof CommitUnknownError) && (policy.retryOn?.(error) || mayPass(error))
  })
}

/** Runs an effect in a transaction, under a policy from `transactionPolicy`. */
export const transaction = (effect: Work, policy: Settings): Work => {
  checkEffect(effect)
  return typed(
    Effect.gen(function* () {
      const sql = yield* SqlClient
      const enclosing = yield* Effect.serviceOption(sql.transactionService)
      return yield* execute(enclosing._tag === "Some" ? nested(sql, effect) : outermost(sql, effect), policy)
    })
  )
}
