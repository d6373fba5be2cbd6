import { DynamoDBClient, type WriteRequest } from "@aws-sdk/client-dynamodb"
import { expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Random } from "effect"
import { serve } from "../../packages/core/test/support/server.ts"
import { json } from "../clients/fakeHttp.ts"
import { writeBatch } from "./dynamodb.ts"

/** The name of an error, or which of the items in a request are accepted. */
type Reply = string | ((id: number, index: number) => boolean)

const idOf = (write: WriteRequest) => Number(write.PutRequest!.Item!.id!.N)
const idsUpTo = (count: number) => Array.from({ length: count }, (_, id) => id)
const throttled = "ProvisionedThroughputExceededException"

/** Writes `count` items to a server that gives these replies, round and round. */
const writing = (count: number, replies: ReadonlyArray<Reply>) =>
  Effect.gen(function* () {
    const accepted: Array<number> = []
    const sentAgain: Array<number> = []
    const server = yield* serve((response, request) => {
      const writes: Array<WriteRequest> = JSON.parse(server.requests.at(-1)!.body).RequestItems.orders
      sentAgain.push(...writes.map(idOf).filter((id) => accepted.includes(id)))
      const reply = replies[(server.requests.length - 1) % replies.length]!
      if (typeof reply === "string")
        return json(400, { __type: `com.amazonaws.dynamodb.v20120810#${reply}`, message: "no" })(response, request)
      accepted.push(...writes.map(idOf).filter(reply))
      // DynamoDB does not promise to keep the order.
      const left = writes.filter((write) => !accepted.includes(idOf(write))).toReversed()
      return json(200, { UnprocessedItems: left.length > 0 ? { orders: left } : {} })(response, request)
    })
    const credentials = { accessKeyId: "made-up", secretAccessKey: "made-up" }
    const client = new DynamoDBClient({
      endpoint: server.url,
      region: "us-east-1",
      defaultsMode: "standard",
      credentials,
      maxAttempts: 1
    })
    yield* Effect.addFinalizer(() => Effect.sync(() => client.destroy()))
    const writes = idsUpTo(count).map((id) => ({ PutRequest: { Item: { id: { N: `${id}` } } } }))
    const error = yield* writeBatch(client, "orders", writes).pipe(
      Effect.match({ onSuccess: () => undefined, onFailure: (failure) => failure }),
      Effect.provide(TestRetry.noWaits)
    )
    return {
      error,
      accepted,
      sentAgain,
      remaining: error?.remaining.map(idOf).toSorted((a, b) => a - b) ?? [],
      calls: server.requests.length
    }
  }).pipe(Effect.scoped)

const anyReply: Effect.Effect<Reply> = Effect.gen(function* () {
  const kind = yield* Random.next
  if (kind < 0.05) return "ValidationException"
  if (kind < 0.25) return throttled
  if (kind < 0.35) return "ThrottlingException"
  if (kind < 0.5) return () => false
  const share = yield* Random.next
  const draws = yield* Effect.replicateEffect(Random.next, 25)
  return (id: number) => draws[id]! < share
})

it.live("every item is either accepted or remaining, and no accepted item is sent again", () =>
  Effect.gen(function* () {
    const endings = new Set<string>()
    for (let seed = 1; seed <= 200; seed++) {
      const count = 1 + (seed % 25)
      const replies = yield* Random.withSeed(Effect.replicateEffect(anyReply, 30), seed)
      const { error, accepted, remaining, sentAgain } = yield* writing(count, replies)
      expect(
        [...accepted, ...remaining].toSorted((a, b) => a - b),
        `seed ${seed}`
      ).toEqual(idsUpTo(count))
      expect(sentAgain, `seed ${seed}`).toEqual([])
      expect(error !== undefined, `seed ${seed}`).toBe(remaining.length > 0)
      if (error) endings.add(accepted.length > 0 ? "some" : "none")
      else endings.add("all")
    }
    expect(endings).toEqual(new Set(["all", "some", "none"]))
  })
)

it.live("progress restarts the count, so 5 attempts are enough for 49 calls", () =>
  Effect.gen(function* () {
    const result = yield* writing(25, [(_, index) => index === 0, throttled])
    expect(result).toMatchObject({ error: undefined, calls: 49 })
  })
)

it.live.each([
  { name: throttled, calls: 5 },
  { name: "ValidationException", calls: 1 }
])("gives up on $name after $calls calls, and keeps it as the cause", ({ name, calls }) =>
  Effect.gen(function* () {
    expect(yield* writing(3, [name])).toMatchObject({
      calls,
      remaining: [0, 1, 2],
      error: { cause: { cause: { name } } }
    })
  })
)

it.live("a call that makes progress is the first of the new count", () =>
  Effect.gen(function* () {
    expect(yield* writing(3, [(id) => id === 0])).toMatchObject({ calls: 5, accepted: [0], remaining: [1, 2] })
  })
)
