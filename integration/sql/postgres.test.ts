import { afterAll, beforeAll, describe, expect } from "@effect/vitest"
import { Classifier, Monitor, Policy, Retry } from "@reprise/core"
import { CommitUnknownError, SqlRetry } from "@reprise/core/sql"
import { Cause, Data, Deferred, Effect, Exit, Fiber, Scope } from "effect"
import type { SqlClient, SqlError } from "effect/sql"
import { TestClock } from "effect/testing"
import { hasPostgres, postgresServer } from "../support/postgres.ts"
import { committed, type Fate, faultyProxy, type Message, sent } from "../support/proxy.ts"
import { account, counted, eager, serializable, testsOn } from "../../packages/core/test/sql/bank.ts"
import { postgresAt } from "../support/connect.ts"

class RepoError extends Data.TaggedError("RepoError")<{ cause: unknown }> {}

describe.skipIf(!hasPostgres)("on a real PostgreSQL", () => {
  const scope = Scope.makeUnsafe()
  let server: Effect.Success<typeof postgresServer>
  beforeAll(async () => void (server = await Effect.runPromise(Scope.provide(postgresServer, scope))), 60_000)
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

  /** `sql` has one connection, through the proxy, so a leak stops the test. `other` goes straight to the server. */
  const setUp = Effect.gen(function* () {
    const proxy = yield* faultyProxy(server.port)
    const sql = yield* postgresAt(proxy.port, { maxConnections: 1, prepare: false })
    const other = yield* postgresAt(server.port)
    yield* other`DROP SCHEMA public CASCADE`
    yield* other`CREATE SCHEMA public`
    yield* account(other).create

    const raise = (code: string) => sql.unsafe(`DO $$ BEGIN RAISE SQLSTATE '${code}'; END $$`)
    /** Makes the COMMIT of a debit run this first. */
    const atCommit = (statement: string) =>
      Effect.andThen(
        other.unsafe(
          `CREATE FUNCTION late() RETURNS trigger AS $$ BEGIN ${statement}; RETURN NULL; END $$ LANGUAGE plpgsql`
        ),
        other`CREATE CONSTRAINT TRIGGER late AFTER UPDATE ON account INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION late()`
      )
    /** Holds a message while `meanwhile` happens to the fiber that runs `effect`. */
    const holding = <A, E, R>(
      matches: (message: Message) => boolean,
      effect: Effect.Effect<A, E, R>,
      meanwhile: (fiber: Fiber.Fiber<A, E>) => Effect.Effect<unknown>,
      fate?: Fate
    ) =>
      Effect.gen(function* () {
        const held = yield* Deferred.make<(fate: Fate) => void>()
        proxy.next(matches, () => new Promise((release) => Deferred.doneUnsafe(held, Effect.succeed(release))))
        const fiber = yield* Effect.forkChild(effect)
        const release = yield* Deferred.await(held)
        yield* meanwhile(fiber)
        release(fate)
        return yield* Fiber.await(fiber)
      })
    return { proxy, sql, other, raise, atCommit, holding, ...account(sql) }
  })

  const test = testsOn(setUp)

  const timed = Policy.attemptTimeout(eager, "1 second")
  const limits = { "an attempt timeout": timed, "a deadline": Policy.deadline(eager, "1 second") }
  const timePasses = () => TestClock.adjust("1 second")
  const errorOf = (exit: Exit.Exit<unknown, unknown>) => (Exit.isFailure(exit) ? Cause.squash(exit.cause) : undefined)

  describe("when nothing is retried", () => {
    test("sends the very bytes of withTransaction", function* ({ sql, proxy, debit, raise, balance }) {
      const wireOf = (effect: Effect.Effect<unknown, unknown, SqlClient.SqlClient>) =>
        Effect.gen(function* () {
          let wire = ""
          proxy.rule = ({ from, text }) => void (wire += from === "client" ? text : "")
          yield* Effect.exit(serializable(effect))
          return wire
        })
      yield* balance
      const bodies = [debit, raise("23514"), Effect.fail("no"), Effect.die("bug"), sql.withTransaction(debit)]
      for (const body of bodies as Array<Effect.Effect<unknown, unknown>>) {
        const bare = yield* wireOf(sql.withTransaction(body))
        expect(bare).toContain("BEGIN ISOLATION LEVEL SERIALIZABLE")
        expect(yield* wireOf(SqlRetry.transaction(body, timed))).toBe(bare)
      }
    })
  })

  describe("a conflict", () => {
    test("in the body is retried, on a fresh snapshot", function* ({ other, debit, balance }) {
      const work = counted((run) =>
        Effect.gen(function* () {
          const seen = yield* balance
          if (run === 1) yield* account(other).debit
          yield* debit
          return seen
        })
      )
      const seen = yield* serializable(SqlRetry.transaction(work.effect, eager))
      expect([seen, work.runs, yield* balance]).toEqual([90, 2, 80])
    })

    test("at COMMIT is retried", function* ({ sql, other, balance }) {
      // Each reads what the other inserts, and the rival commits first.
      const skew = (client: SqlClient.SqlClient) => client`INSERT INTO account SELECT sum(balance) FROM account`
      let finished = 0
      const work = counted((run) =>
        Effect.gen(function* () {
          yield* skew(sql)
          if (run === 1) yield* other.withTransaction(skew(other))
          finished++
        })
      )
      yield* serializable(SqlRetry.transaction(work.effect, eager))
      expect([work.runs, finished, yield* balance]).toEqual([2, 2, 100])
      expect(yield* sql`SELECT balance FROM account ORDER BY 1`.values).toEqual([[100], [100], [200]])
    })

    for (const code of ["40001", "40P01", "55P03"]) {
      test(`${code} that never passes ends with its own SqlError`, function* ({ debit, raise, balance }) {
        const work = counted(() => Effect.andThen(debit, raise(code)))
        const error = yield* Effect.flip(SqlRetry.transaction(work.effect, eager))
        expect(error).toMatchObject({ _tag: "SqlError", reason: { cause: { code } } })
        expect([work.runs, yield* balance]).toEqual([5, 100])
      })
    }

    type Statement = Effect.Effect<unknown, SqlError.SqlError>
    const hidings: Record<string, (conflict: Statement, next: Statement) => Statement> = {
      "retries the statement": (conflict) => Retry.run(conflict, eager),
      "swallows it": (conflict) => Effect.ignore(conflict),
      "swallows it and goes on": (conflict, next) => Effect.andThen(Effect.ignore(conflict), next),
      "writes in tapError": (conflict, next) => Effect.tapError(conflict, () => next),
      "writes in ensuring": (conflict, next) => Effect.ensuring(conflict, Effect.orDie(next))
    }
    for (const [what, hide] of Object.entries(hidings)) {
      test(`is retried though the body ${what}`, function* ({ debit, raise, balance }) {
        const work = counted((run) => Effect.andThen(debit, run === 1 ? hide(raise("40001"), debit) : Effect.void))
        yield* SqlRetry.transaction(work.effect, eager)
        expect([work.runs, yield* balance]).toEqual([2, 90])
      })
    }

    test("that the body handles with a savepoint is not retried", function* ({ sql, debit, raise, balance }) {
      const work = counted(() => Effect.andThen(debit, Effect.ignore(sql.withTransaction(raise("55P03")))))
      yield* SqlRetry.transaction(work.effect, eager)
      expect([work.runs, yield* balance]).toEqual([1, 90])
    })

    test("runs the afterCommit callbacks of the last attempt alone", function* ({ sql, raise }) {
      const told: Array<number> = []
      const work = counted((run) =>
        Effect.andThen(sql.afterCommit(Effect.sync(() => void told.push(run))), run < 3 ? raise("40001") : Effect.void)
      )
      yield* SqlRetry.transaction(work.effect, eager)
      expect(told).toEqual([3])
    })
  })

  describe("a refused COMMIT is a plain SqlError, and is not retried", () => {
    test("for a deferred constraint", function* ({ sql }) {
      yield* sql`ALTER TABLE account ADD UNIQUE (balance) INITIALLY DEFERRED`
      const work = counted(() => sql`INSERT INTO account VALUES (100)`)
      const error = yield* Effect.flip(SqlRetry.transaction(work.effect, eager))
      expect(error).toMatchObject({ _tag: "SqlError", reason: { _tag: "UniqueViolation" } })
      expect(work.runs).toBe(1)
    })

    test("for a deferred trigger", function* ({ atCommit, debit, balance }) {
      yield* atCommit("RAISE 'overdrawn'")
      const work = counted(() => debit)
      const error = yield* Effect.flip(SqlRetry.transaction(work.effect, eager))
      expect(error).toMatchObject({ _tag: "SqlError", reason: { cause: { code: "P0001" } } })
      expect([work.runs, yield* balance]).toEqual([1, 100])
    })

    test("for a failure that the body swallowed", function* ({ debit, raise, balance }) {
      const work = counted(() => Effect.andThen(debit, Effect.ignore(raise("23514"))))
      const error = yield* Effect.flip(SqlRetry.transaction(work.effect, eager))
      expect([error._tag, work.runs, yield* balance]).toEqual(["SqlError", 1, 100])
    })

    test("even if a timeout fires before the refusal arrives", function* ({ atCommit, holding, debit, balance }) {
      yield* atCommit("RAISE 'overdrawn'")
      const work = counted(() => debit)
      const exit = yield* holding(sent("COMMIT"), SqlRetry.transaction(work.effect, timed), timePasses)
      expect([work.runs, yield* balance]).toEqual([1, 100])
      expect(errorOf(exit)).toMatchObject({ _tag: "SqlError" })
    })
  })

  describe("once COMMIT is sent", () => {
    const retryOns = { "by default": undefined, "whatever retryOn says": () => true }
    for (const [when, retryOn] of Object.entries(retryOns)) {
      test(`a lost reply is CommitUnknownError, and applied once, ${when}`, function* ({ proxy, debit, balance }) {
        proxy.next(committed, () => "drop")
        const work = counted(() => debit)
        const error = yield* Effect.flip(SqlRetry.transaction(work.effect, Policy.extend(eager, { retryOn })))
        expect(error).toBeInstanceOf(CommitUnknownError)
        expect(error.cause).toMatchObject({ _tag: "SqlError", reason: { _tag: "ConnectionError" } })
        expect([work.runs, yield* balance]).toEqual([1, 90])
      })
    }

    test("a lost COMMIT is CommitUnknownError too", function* ({ proxy, debit, balance }) {
      proxy.next(sent("COMMIT"), () => "drop")
      const error = yield* Effect.flip(SqlRetry.transaction(debit, eager))
      expect([error._tag, yield* balance]).toEqual(["CommitUnknownError", 100])
    })

    test("57P01 is CommitUnknownError, which no classifier calls unapplied", function* ({ atCommit, debit }) {
      yield* atCommit("PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(5)")
      const work = counted(() => debit)
      const error = yield* Effect.flip(SqlRetry.transaction(work.effect, eager))
      expect([error._tag, work.runs, Classifier.unapplied(error)]).toEqual(["CommitUnknownError", 1, false])
    })

    test("an enclosing Policy.transient does not repeat an unknown COMMIT", function* ({ proxy, debit, balance }) {
      proxy.next(committed, () => "drop")
      const outer = Policy.transient({ backoff: eager.backoff })
      const exit = yield* Effect.exit(Retry.run(SqlRetry.transaction(debit, eager), outer))
      expect(yield* balance).toBe(90)
      expect(errorOf(exit)).toBeInstanceOf(CommitUnknownError)
    })

    for (const [limit, policy] of Object.entries<Policy.Policy<unknown, unknown, unknown>>(limits)) {
      test(`a reply that comes after ${limit} is a success`, function* ({ holding, debit, balance }) {
        const work = counted(() => Effect.as(debit, "paid"))
        const exit = yield* holding(committed, SqlRetry.transaction(work.effect, policy), timePasses)
        expect([exit, work.runs, yield* balance]).toEqual([Exit.succeed("paid"), 1, 90])
      })

      test(`a reply that is lost after ${limit} is CommitUnknownError`, function* ({ holding, debit, balance }) {
        const work = counted(() => debit)
        const exit = yield* holding(committed, SqlRetry.transaction(work.effect, policy), timePasses, "drop")
        expect(errorOf(exit)).toBeInstanceOf(CommitUnknownError)
        expect([work.runs, yield* balance]).toEqual([1, 90])
      })
    }

    test("a conflict that comes after an attempt timeout is retried", function* ({
      other,
      atCommit,
      holding,
      debit,
      balance
    }) {
      yield* other`CREATE SEQUENCE commits`
      yield* atCommit("IF nextval('commits') = 1 THEN RAISE serialization_failure; END IF")
      const exit = yield* holding(sent("COMMIT"), SqlRetry.transaction(debit, timed), timePasses)
      expect([errorOf(exit), yield* balance]).toEqual([undefined, 90])
    })

    test("a timeout during an afterCommit callback keeps the result", function* ({ sql, debit, balance }) {
      const work = counted(() => Effect.andThen(debit, sql.afterCommit(timePasses())))
      yield* SqlRetry.transaction(work.effect, timed)
      expect([work.runs, yield* balance]).toEqual([1, 90])
    })

    test("an interruption waits for the reply, and nothing is repeated", function* ({ holding, debit, balance }) {
      const work = counted(() => debit)
      const exit = yield* holding(committed, SqlRetry.transaction(work.effect, timed), (fiber) =>
        Effect.sync(() => fiber.interruptUnsafe())
      )
      expect([Exit.hasInterrupts(exit), work.runs, yield* balance]).toEqual([true, 1, 90])
    })
  })

  describe("before COMMIT", () => {
    for (const statement of ["BEGIN", "UPDATE", "SELECT balance"]) {
      test(`a connection lost at ${statement} is retried`, function* ({ proxy, debit, balance }) {
        const fault = proxy.next(sent(statement), () => "drop")
        expect(yield* SqlRetry.transaction(Effect.andThen(debit, balance), eager)).toBe(90)
        expect([fault.happened, yield* balance]).toEqual([true, 90])
      })
    }

    for (const when of ["between two statements", "after the last statement"]) {
      test(`a connection lost ${when} is retried`, function* ({ sql, other, debit, balance }) {
        const lost = Effect.gen(function* () {
          const [own] = yield* sql<{ pid: number }>`SELECT pg_backend_pid() AS pid`
          yield* other`SELECT pg_terminate_backend(${own!.pid}::int, 5000), pg_sleep(0.1)`
        })
        const first = when === "between two statements" ? Effect.andThen(lost, debit) : Effect.andThen(debit, lost)
        const work = counted((run) => (run === 1 ? first : debit))
        yield* SqlRetry.transaction(work.effect, eager)
        expect([work.runs, yield* balance]).toEqual([2, 90])
      })
    }

    test("a conflict is retried though its ROLLBACK fails", function* ({ proxy, debit, raise, balance }) {
      const fault = proxy.next(sent("ROLLBACK"), () => "drop")
      const work = counted((run) => Effect.andThen(debit, run === 1 ? raise("40001") : Effect.void))
      yield* SqlRetry.transaction(work.effect, eager)
      expect([fault.happened, work.runs, yield* balance]).toEqual([true, 2, 90])
    })

    test("an error that retryOn names is retried though its ROLLBACK fails", function* ({ proxy, debit, balance }) {
      const fault = proxy.next(sent("ROLLBACK"), () => "drop")
      const work = counted((run) => Effect.andThen(debit, run === 1 ? Effect.fail("stale") : Effect.void))
      yield* SqlRetry.transaction(work.effect, { backoff: eager.backoff, retryOn: (error) => error === "stale" })
      expect([fault.happened, work.runs, yield* balance]).toEqual([true, 2, 90])
    })

    for (const fate of [undefined, "drop"] as const) {
      test(`a timeout is retried${fate ? " though its ROLLBACK fails" : ""}`, function* ({ proxy, debit, balance }) {
        const rollback = proxy.next(sent("ROLLBACK"), () => fate)
        const stall = Effect.andThen(Effect.forkDetach(timePasses()), Effect.never)
        const work = counted((run) => Effect.andThen(debit, run === 1 ? stall : Effect.void))
        yield* SqlRetry.transaction(work.effect, timed)
        expect([rollback.happened, work.runs, yield* balance]).toEqual([true, 2, 90])
      })
    }

    test("a restart is waited out, through 57P01 and 57P03", function* ({ sql, other, debit, balance }) {
      const codes: Array<unknown> = []
      // An open connection keeps the server in the middle of its shutdown.
      yield* other.reserve
      const work = counted((run) =>
        Effect.gen(function* () {
          yield* debit
          if (run > 1) return
          yield* server.drain
          yield* sql`SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(5)`
        })
      )
      const restart = Effect.andThen(server.stop, server.start)
      yield* SqlRetry.transaction(work.effect, {
        backoff: eager.backoff,
        monitor: Monitor.on({
          Retrying: ({ outcome }) => {
            codes.push(JSON.stringify(errorOf(outcome)).match(/57P0\d/)?.[0])
            return codes.length === 2 ? restart : Effect.void
          }
        })
      }).pipe(Effect.onError(() => restart))
      expect([codes, work.runs, yield* balance]).toEqual([["57P01", "57P03"], 2, 90])
    })

    test("an interruption rolls back, and frees the connection", function* ({ debit, balance }) {
      const debited = yield* Deferred.make<void>()
      const work = counted(() =>
        debit.pipe(Effect.andThen(Deferred.succeed(debited, undefined)), Effect.andThen(Effect.never))
      )
      const fiber = yield* Effect.forkChild(SqlRetry.transaction(work.effect, timed))
      yield* Deferred.await(debited)
      yield* Fiber.interrupt(fiber)
      expect([Exit.hasInterrupts(yield* Fiber.await(fiber)), work.runs, yield* balance]).toEqual([true, 1, 100])
    })
  })

  describe("inside another run", () => {
    for (const runner of ["run", "wrap"]) {
      test(`Retry.${runner} does not repeat an unknown COMMIT that was mapped`, function* ({ proxy, debit, balance }) {
        proxy.next(committed, () => "drop")
        const save = Effect.mapError(SqlRetry.transaction(debit, eager), (cause) => new RepoError({ cause }))
        const error = yield* Effect.flip(runner === "run" ? Retry.run(save, eager) : Retry.wrap(() => save, eager)())
        expect([error._tag, yield* balance]).toEqual(["RepoError", 90])
      })
    }

    test("the retryOn of Policy.defaults does not repeat an unknown COMMIT", function* ({ proxy, debit, balance }) {
      proxy.next(committed, () => "drop")
      const defaults = Policy.defaults({ retryOn: (error) => (error as { _tag?: string })._tag !== "NotFound" })
      const error = yield* Retry.run(SqlRetry.transaction(debit), eager).pipe(Effect.provide(defaults), Effect.flip)
      expect([error._tag, yield* balance]).toEqual(["CommitUnknownError", 90])
    })

    for (const [limit, policy] of Object.entries<Policy.Policy<unknown, unknown, unknown>>(limits)) {
      test(`${limit} waits for a slow COMMIT`, function* ({ holding, debit, balance }) {
        const work = counted(() => Effect.as(debit, "paid"))
        const exit = yield* holding(committed, Retry.run(SqlRetry.transaction(work.effect), policy), timePasses)
        expect([exit, work.runs, yield* balance]).toEqual([Exit.succeed("paid"), 1, 90])
      })

      test(`${limit} waits for a slow afterCommit`, function* ({ sql, debit, balance }) {
        const work = counted(() => Effect.andThen(debit, sql.afterCommit(timePasses())))
        yield* Retry.run(SqlRetry.transaction(work.effect), policy)
        expect([work.runs, yield* balance]).toEqual([1, 90])
      })

      test(`a reply that is lost after ${limit} is CommitUnknownError`, function* ({ holding, debit, balance }) {
        const exit = yield* holding(committed, Retry.run(SqlRetry.transaction(debit), policy), timePasses, "drop")
        expect([errorOf(exit), yield* balance]).toMatchObject([{ _tag: "CommitUnknownError" }, 90])
      })
    }

    test("Effect.timeout during COMMIT is not retried", function* ({ holding, debit, balance }) {
      const impatient = Effect.timeout(SqlRetry.transaction(debit), "1 second")
      const exit = yield* holding(committed, Retry.run(impatient, eager), timePasses)
      expect([errorOf(exit), yield* balance]).toMatchObject([{ _tag: "TimeoutError" }, 90])
    })

    test("an attempt timeout before COMMIT rolls back, and is retried", function* ({ debit, balance }) {
      const stall = Effect.andThen(Effect.forkDetach(timePasses()), Effect.never)
      const work = counted((run) => Effect.andThen(debit, run === 1 ? stall : Effect.void))
      yield* Retry.run(SqlRetry.transaction(work.effect), timed)
      expect([work.runs, yield* balance]).toEqual([2, 90])
    })

    test("a failure after the transaction has returned is retried", function* ({ debit, balance }) {
      const job = counted((run) =>
        Effect.andThen(
          SqlRetry.transaction(debit),
          Effect.filterOrFail(balance, () => run > 1)
        )
      )
      expect(yield* Retry.run(job.effect, timed)).toBe(80)
    })
  })

  describe("inside another transaction", () => {
    test("it runs once, and fails with the conflict", function* ({ sql, raise }) {
      const work = counted(() => raise("40001"))
      const error = yield* Effect.flip(sql.withTransaction(SqlRetry.transaction(work.effect, eager)))
      expect(error).toMatchObject({ reason: { _tag: "SerializationError" } })
      expect(work.runs).toBe(1)
    })

    for (const fate of [undefined, "drop"] as const) {
      test(`the outer one retries${fate ? ", though the savepoint's ROLLBACK fails" : ""}`, function* ({
        proxy,
        debit,
        raise,
        balance
      }) {
        const rollback = proxy.next(sent("ROLLBACK TO"), () => fate)
        const inner = counted((run) => Effect.andThen(debit, run === 1 ? raise("40001") : Effect.void))
        const outer = counted(() => Effect.andThen(debit, SqlRetry.transaction(inner.effect, eager)))
        yield* SqlRetry.transaction(outer.effect, eager)
        expect([rollback.happened, outer.runs, inner.runs, yield* balance]).toEqual([true, 2, 2, 80])
      })
    }

    test("a connection lost at RELEASE SAVEPOINT is retried by the outer one", function* ({ proxy, debit, balance }) {
      const fault = proxy.next(sent("RELEASE"), () => "drop")
      yield* SqlRetry.transaction(SqlRetry.transaction(debit, eager), eager)
      expect([fault.happened, yield* balance]).toEqual([true, 90])
    })

    test("and so is one at the RELEASE of a plain withTransaction", function* ({ sql, proxy, debit, balance }) {
      const fault = proxy.next(sent("RELEASE"), () => "drop")
      yield* SqlRetry.transaction(Effect.andThen(sql.withTransaction(debit), debit), eager)
      expect([fault.happened, yield* balance]).toEqual([true, 80])
    })

    test("of another client, it retries by itself", function* ({ other, raise }) {
      const work = counted((run) => (run === 1 ? raise("40001") : Effect.succeed([])))
      yield* other.withTransaction(SqlRetry.transaction(work.effect, eager))
      expect(work.runs).toBe(2)
    })
  })
})
