// A transaction may be run again until its COMMIT is sent, and after that only if the database says that it rolled back.
import { Classifier } from "@reprise/schedules"
import { field, typed, type Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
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
  /** The exit of a transaction whose COMMIT outlasted a timeout. */
  late?: Outcome
}

const noting = (effect: Work, progress: Progress): Work =>
  Effect.onExitPrimitive(effect, (exit) => void (progress.body = exit))

/** Effect lets COMMIT finish, but then gives the interruption in place of its answer. This keeps the answer. */
const sparingCommit = (transaction: Work, progress: Progress): Work =>
  Effect.flatMap(Effect.forkChild(transaction, { startImmediately: true }), (fiber) =>
    Effect.onInterrupt(Fiber.join(fiber), () =>
      progress.body?._tag === "Success"
        ? Effect.map(Fiber.await(fiber), (exit) => void (progress.late = exit))
        : Fiber.interrupt(fiber)
    )
  )

/** Effect dies if it cannot roll back or release a savepoint. This is that defect, if the cause was a lost connection. */
const lostInCleanup = (outcome: Outcome, body: Outcome): unknown => {
  if (outcome._tag === "Success" || Exit.hasDies(body)) return undefined
  const defects = outcome.cause.reasons.filter(Cause.isDieReason).map(({ defect }) => defect)
  // It makes the body's own error a defect too.
  const added = defects.filter((defect) => body._tag === "Success" || defect !== valueOf(body))
  return added.every(mayPass) ? added[0] : undefined
}

/** What an attempt really came to. */
const amended = (given: Outcome, { body, isCommitted, late }: Progress, policy: Settings): Outcome => {
  const outcome = late ?? given
  if (outcome._tag === "Success" || !body) return outcome
  if (body._tag === "Failure") {
    // A connection that is lost has rolled back too.
    const verdict = lostInCleanup(outcome, body) && Exit.hasFails(body) && policy.retryOn?.(valueOf(body))
    return verdict && verdict !== "stop" ? body : outcome
  }
  if (isCommitted || isRefusal(valueOf(outcome))) return outcome
  const message = "COMMIT was sent, and its outcome is unknown"
  return Exit.fail(new CommitUnknownError({ message, cause: thrownBy(outcome.cause) }))
}

const outermost = (sql: SqlClient, effect: Work, policy: Settings): EffectTask => {
  const isTimed = policy.guards.attemptTimeout ?? policy.guards.deadline
  let progress: Progress = {}
  const committed = sql.afterCommit(Effect.sync(() => void (progress.isCommitted = true)))
  return {
    call: () => {
      progress = {}
      const transaction = sql.withTransaction(noting(Effect.andThen(committed, effect), progress))
      return isTimed ? sparingCommit(transaction, progress) : transaction
    },
    amend: (outcome) => amended(outcome, progress, policy)
  }
}

/** A savepoint cannot be run again: a conflict dooms the whole transaction. The outer one must see why it failed. */
const nested = (sql: SqlClient, effect: Work): EffectTask => {
  const progress: Progress = {}
  return {
    call: () => sql.withTransaction(noting(effect, progress)),
    amend: (outcome) => {
      const lost = progress.body && lostInCleanup(outcome, progress.body)
      if (!lost) return outcome
      return progress.body?._tag === "Failure" ? progress.body : Exit.fail(lost)
    },
    overrule: (ruling) => (wantsRetry(ruling) ? "Fatal" : ruling)
  }
}

/** Refuses the parts of a policy that could commit twice. */
export const checkForTransaction = (policy: Settings): void => {
  if (policy.guards.hedge) throw new TypeError("SqlRetry.transaction cannot hedge: two copies could both commit")
  if (policy.retryOnResult) {
    throw new TypeError("SqlRetry.transaction cannot use retryOnResult: the result has been committed. Fail instead")
  }
}

/** What Effect says of a connection that died between two statements. On SQLite the same can follow a raw COMMIT. */
const diedWhileIdle = (sql: SqlClient, error: unknown): boolean =>
  isSqlError(error) &&
  error.message.endsWith("the transaction has already ended") &&
  sql.onDialectOrElse({ pg: () => true, orElse: () => false })

/** `retryOn` adds to the failures that may pass, and only its `"stop"` takes from them. */
const underRules = (sql: SqlClient, policy: Settings): Settings =>
  derive(policy, {
    retryOn: (error) => {
      if (error instanceof CommitUnknownError) return false
      return policy.retryOn?.(error) || mayPass(error) || diedWhileIdle(sql, error)
    }
  })

/** Runs an effect in a transaction. */
export const transaction = (effect: Work, given: Settings): Work => {
  checkEffect(effect)
  return typed(
    Effect.gen(function* () {
      const sql = yield* SqlClient
      const policy = underRules(sql, given)
      const enclosing = yield* Effect.serviceOption(sql.transactionService)
      return yield* execute(enclosing._tag === "Some" ? nested(sql, effect) : outermost(sql, effect, policy), policy)
    })
  )
}
