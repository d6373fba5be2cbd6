import { it } from "@effect/vitest"
import { Backoff, Policy } from "@reprise/core"
import { Context, Effect, Layer, type Scope } from "effect"
import { SqlClient } from "effect/sql"

export const eager = Policy.make({ attempts: 5, backoff: Backoff.constant(0) })

export const serializable = Effect.provideService(SqlClient.BeginTransaction, "BEGIN ISOLATION LEVEL SERIALIZABLE")

/** A client's layer, built in the test's scope. */
export const open = <E>(layer: Layer.Layer<SqlClient.SqlClient, E>) =>
  Effect.map(Layer.build(layer), Context.get(SqlClient.SqlClient))

/** Counts the runs of a transaction's body, and tells each its number. */
export const counted = <A, E, R>(body: (run: number) => Effect.Effect<A, E, R>) => {
  const work = { runs: 0, effect: Effect.suspend((): Effect.Effect<A, E, R> => body(++work.runs)) }
  return work
}

/** An account that holds 100. */
export const account = (sql: SqlClient.SqlClient) => ({
  create: Effect.andThen(sql`CREATE TABLE account (balance int)`, sql`INSERT INTO account VALUES (100)`),
  debit: Effect.asVoid(sql`UPDATE account SET balance = balance - 10`),
  balance: Effect.map(sql<{ balance: number }>`SELECT balance FROM account`, (rows) => rows[0]!.balance)
})

/** Makes tests that each get a fresh bank, whose client is the one in the context. */
export const testsOn =
  <Bank extends { sql: SqlClient.SqlClient }, E>(setUp: Effect.Effect<Bank, E, Scope.Scope>) =>
  (name: string, body: (bank: Bank) => Generator<Effect.Effect<unknown, unknown, SqlClient.SqlClient | Scope.Scope>>) =>
    it.effect(
      name,
      () =>
        Effect.flatMap(setUp, (bank) =>
          Effect.provideService(
            Effect.gen(() => body(bank)),
            SqlClient.SqlClient,
            bank.sql
          )
        ),
      10_000
    )
