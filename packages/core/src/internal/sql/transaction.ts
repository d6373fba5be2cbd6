// Retries a transaction. That is safe until COMMIT is sent, and afterwards only if the database reports a rollback.
import { field, typed, type Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { SqlClient } from "effect/sql/SqlClient"
import { CommitUnknownError } from "../../Errors.ts"
import type { Outcome } from "../../Event.ts"
import { withoutRetry } from "../engine/judge.ts"
import { loop } from "../engine/loop.ts"
import type { Run } from "../engine/run.ts"
import { begin } from "../engine/steps.ts"
import { type Judge, type Judgement, valueOf } from "../engine/task.ts"
import { thrownBy } from "../monitors/text.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { checkEffect } from "../runners/effect.ts"
import { Write } from "../writes/write.ts"
import { commitTracker, mysqlGrammar, postgresGrammar } from "./commits.ts"
import { intercepting } from "./connection.ts"
import { diedWhileIdle, mayPass, showsNoCommit } from "./errors.ts"
import { mysqlInterceptor } from "./mysql.ts"
import { postgresInterceptor } from "./postgres.ts"

const isCommitUnknown = (error: unknown): boolean => field(error, "_tag") === "CommitUnknownError"

/** How far one attempt has come. */
interface Progress {
  /** The exit of the caller's effect. COMMIT follows a success at once. */
  body?: Outcome
  isCommitted?: boolean
  /** Whether a statement of the body may have committed some of its work, as DDL does on MySQL. */
  isPartlyCommitted?: boolean
  /** Reports this attempt to the enclosing runs. It is set once the transaction has begun. */
  write?: Write
  /** The exit of a transaction whose COMMIT outlasted a timeout. */
  late?: Outcome
}

const recordingExit = (effect: Work, progress: Progress): Work =>
  Effect.onExitPrimitive(effect, (exit) => {
    if (exit._tag === "Success") progress.write?.send("committing")
    progress.body = exit
    return undefined
  })

/**
 * Saves the result of a COMMIT that is interrupted. Effect lets the COMMIT finish, but reports only the interruption.
 */
const keepingCommitResult = (transaction: Work, progress: Progress): Work =>
  Effect.flatMap(Effect.forkChild(transaction, { startImmediately: true }), (fiber) =>
    Effect.onInterrupt(Fiber.join(fiber), () =>
      progress.body?._tag === "Success"
        ? Effect.map(Fiber.await(fiber), (exit) => void (progress.late = exit))
        : Fiber.interrupt(fiber)
    )
  )

/** Finds the defect that Effect raises when a lost connection makes a rollback or a savepoint's release fail. */
const lostInCleanup = (outcome: Outcome, body: Outcome): unknown => {
  if (outcome._tag === "Success" || Exit.hasDies(body)) return undefined
  const defects = outcome.cause.reasons.filter(Cause.isDieReason).map(({ defect }) => defect)
  // Effect turns the body's own error into a defect too, so leave that one out.
  const added = defects.filter((defect) => body._tag === "Success" || defect !== valueOf(body))
  return added.every(mayPass) ? added[0] : undefined
}

/**
 * An attempt's true outcome, which allows for a late COMMIT, a lost connection, or a COMMIT whose result is unknown.
 */
const amended = (given: Outcome, { body, isCommitted, late }: Progress, policy: Settings): Outcome => {
  const outcome = late ?? given
  if (outcome._tag === "Success" || !body) return outcome
  if (body._tag === "Failure") {
    // The rollback may have failed, but losing the connection rolls back too, so the body's error can be retried.
    const verdict = lostInCleanup(outcome, body) && Exit.hasFails(body) && policy.retryOn?.(valueOf(body))
    return verdict && verdict !== "stop" ? body : outcome
  }
  if (isCommitted || showsNoCommit(valueOf(outcome))) return outcome
  const message = "COMMIT was sent, and its outcome is unknown"
  return Exit.fail(new CommitUnknownError({ message, cause: thrownBy(outcome.cause) }))
}

/**
 * Runs the caller's effect through its database's interceptor, so that an aborted transaction commits nothing and fails
 * with the original error.
 */
const watched = (sql: SqlClient, effect: Work, progress: Progress): Work => {
  const report = (hasCommitted: boolean) => {
    if (hasCommitted) progress.write?.send()
    else progress.write?.refuse()
    progress.isPartlyCommitted = hasCommitted
  }
  const onBlind = () => report(true)
  return sql.onDialectOrElse({
    pg: () => {
      const tracker = commitTracker(postgresGrammar, report)
      return intercepting(sql, effect, { tracker, onBlind, interceptor: () => postgresInterceptor(sql) })
    },
    mysql: () => {
      const tracker = commitTracker(mysqlGrammar, report)
      return intercepting(sql, effect, {
        tracker,
        onBlind,
        interceptor: (connection) => mysqlInterceptor(connection, tracker.hasEnded)
      })
    },
    orElse: () => effect
  })
}

const attempt = (sql: SqlClient, effect: Work, progress: Progress, run: Run): Work => {
  const begun = Effect.suspend(() => {
    progress.write = new Write(run)
    // Effect runs the callback at once if it does not find the transaction, and that shows no commit.
    return sql.afterCommit(Effect.sync(() => void (progress.isCommitted = progress.body !== undefined)))
  })
  return sql.withTransaction(recordingExit(Effect.andThen(begun, watched(sql, effect, progress)), progress))
}

const hasRolledBack = (outcome: Outcome, { isCommitted, isPartlyCommitted }: Progress): boolean =>
  outcome._tag === "Failure" && !isCommitted && !isPartlyCommitted && !isCommitUnknown(valueOf(outcome))

const outermost = (sql: SqlClient, effect: Work, policy: Settings): Work =>
  Effect.withFiber((fiber) => {
    let progress: Progress = {}
    const review = (given: Outcome, judge: Judge): Judgement => {
      const outcome = amended(given, progress, policy)
      if (hasRolledBack(outcome, progress)) {
        progress.write?.refuse()
        progress.write?.end(false)
      }
      if (!progress.isPartlyCommitted) return judge(outcome)
      if (outcome._tag === "Failure") progress.write?.fail(thrownBy(outcome.cause))
      return withoutRetry(judge(outcome))
    }
    const run = begin({ review }, policy, fiber.context)
    const call = (): Work => {
      progress = {}
      const transaction = attempt(sql, effect, progress, run)
      return run.timer ? keepingCommitResult(transaction, progress) : transaction
    }
    return Effect.onExitPrimitive(loop(run, fiber, call), (exit) => {
      progress.write?.end(Exit.hasInterrupts(exit))
      return undefined
    })
  })

/**
 * A nested transaction is never retried by itself, because a conflict aborts the whole transaction. It passes the error
 * on, so that the outermost one can retry.
 */
const nested = (sql: SqlClient, effect: Work, policy: Settings): Work =>
  Effect.withFiber((fiber) => {
    const progress: Progress = {}
    const review = (outcome: Outcome, judge: Judge): Judgement => {
      const lost = progress.body && lostInCleanup(outcome, progress.body)
      if (!lost) return withoutRetry(judge(outcome))
      return withoutRetry(judge(progress.body?._tag === "Failure" ? progress.body : Exit.fail(lost)))
    }
    return loop(begin({ review }, policy, fiber.context), fiber, sql.withTransaction(recordingExit(effect, progress)))
  })

/**
 * Adds the SQL rules to a policy. Its own `retryOn` can add errors to retry, but can exclude one only with `"stop"`.
 */
const withSqlRules = (sql: SqlClient, policy: Settings): Settings =>
  derive(policy, {
    retryOn: (error) => {
      if (isCommitUnknown(error)) return false
      return policy.retryOn?.(error) || mayPass(error) || diedWhileIdle(sql, error)
    }
  })

/** Runs an effect in a transaction. */
export const transaction = (effect: Work, given: Settings): Work => {
  checkEffect(effect)
  return typed(
    Effect.gen(function* () {
      const sql = yield* SqlClient
      const policy = withSqlRules(sql, given)
      const enclosing = yield* Effect.serviceOption(sql.transactionService)
      return yield* (enclosing._tag === "Some" ? nested : outermost)(sql, effect, policy)
    })
  )
}
