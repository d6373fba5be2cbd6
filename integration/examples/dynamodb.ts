// Write a batch to DynamoDB, which may accept only a part of it.
import { BatchWriteItemCommand, type DynamoDBClient, type WriteRequest } from "@aws-sdk/client-dynamodb"
import { Policy, Retry } from "@reprise/core"
import { Effect } from "effect"

const policy = Policy.transient({ name: "write batch", attempts: 5 })

/** Writes up to 25 items, which is DynamoDB's limit. Make the client with `maxAttempts: 1`, or the retries multiply. */
export const writeBatch = (client: DynamoDBClient, table: string, writes: ReadonlyArray<WriteRequest>) =>
  Retry.batch(
    writes,
    (pending) =>
      Effect.tryPromise(async (abortSignal) => {
        const command = new BatchWriteItemCommand({ RequestItems: { [table]: pending } })
        const reply = await client.send(command, { abortSignal })
        return reply.UnprocessedItems?.[table] ?? []
      }),
    policy
  )
