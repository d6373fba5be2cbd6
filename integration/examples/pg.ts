// A transaction with plain pg that is retried, and never applied twice. Run it with DATABASE_URL set.
import { Classifier, Policy, Retry } from "@reprise/core"
import { CommitUnknownError } from "@reprise/core/sql"
import { DatabaseError, Pool, type PoolClient } from "pg"

// No attempt timeout: an abandoned attempt could still commit. Set PostgreSQL's `statement_timeout` instead.
const policy = Policy.make({
  name: "transaction",
  attempts: 8,
  retryOn: (error) => !(error instanceof CommitUnknownError) && Classifier.transient(error)
})

/** A broken constraint, a conflict or a deadlock shows that COMMIT rolled back. Anything else leaves doubt. */
const isRefusal = (error: unknown) => error instanceof DatabaseError && /^(23|40001|40P01)/.test(error.code ?? "")

const commit = async (client: PoolClient) => {
  const { command } = await client.query("COMMIT").catch((cause: unknown) => {
    throw isRefusal(cause) ? cause : new CommitUnknownError({ message: "the outcome of COMMIT is unknown", cause })
  })
  if (command === "ROLLBACK") throw new Error("the transaction was rolled back, as one of its statements had failed")
}

// The query rejects with the same error. An event that nobody hears would end the process.
const ignore = () => {}

/** Runs `work` in a serializable transaction. It may run more than once, so it should change only the database. */
export const transaction = <A>(pool: Pool, work: (client: PoolClient) => Promise<A>) =>
  Retry.promise(async () => {
    const client = await pool.connect()
    client.on("error", ignore)
    let isBroken = false
    try {
      await client.query("BEGIN ISOLATION LEVEL SERIALIZABLE")
      const result = await work(client)
      await commit(client)
      return result
    } catch (error) {
      await client.query("ROLLBACK").catch(() => (isBroken = true))
      throw error
    } finally {
      client.off("error", ignore)
      client.release(isBroken)
    }
  }, policy)

if (import.meta.main) {
  const connectionString = process.env.DATABASE_URL
  if (!connectionString)
    throw new Error("Set DATABASE_URL. The example adds a table, reprise_visits, to that database.")
  const pool = new Pool({ connectionString }).on("error", ignore)
  const visits = await transaction(pool, async (client) => {
    await client.query("CREATE TABLE IF NOT EXISTS reprise_visits (at timestamptz)")
    await client.query("INSERT INTO reprise_visits VALUES (now())")
    const { rows } = await client.query<{ count: string }>("SELECT count(*) FROM reprise_visits")
    return rows[0]?.count
  }).finally(() => pool.end())
  console.log(`This is visit ${visits}.`)
}
