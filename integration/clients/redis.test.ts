// redis and ioredis, against a real server.
import { describe } from "@effect/vitest"
import { Redis, type RedisOptions } from "ioredis"
import { createClient } from "redis"
import { hasRedis, redisServer } from "../support/redis.ts"
import { type Row, testRows } from "./table.ts"
import { forSuite, freePort, host, ignore, loseReplyTo, withProxy } from "./tcp.ts"

type Send = (command: string, ...args: Array<string>) => Promise<unknown>
type Use = (send: Send) => Promise<unknown>

const withRedis = async (port: number, use: Use, socket: object = {}) => {
  const client = createClient({ socket: { host, port, reconnectStrategy: false, ...socket } }).on("error", ignore)
  await client.connect()
  return use((...words) => client.sendCommand(words)).finally(() => client.isOpen && client.destroy())
}

const withIoredis = (port: number, use: Use, options: Omit<RedisOptions, "replyMapping"> = {}) => {
  const client = new Redis({ host, port, retryStrategy: () => null, ...options }).on("error", ignore)
  return use((command, ...args) => client.call(command, ...args)).finally(() => client.disconnect())
}

const write: Use = (send) => send("INCR", "count")
const block: Use = (send) => send("BLPOP", "empty", "10")

describe.skipIf(!hasRedis)("a real server", () => {
  const server = forSuite(redisServer())
  const port = () => Number(new URL(server().url).port)

  const faultsOf = (client: string, using: (port: number, use: Use) => Promise<unknown>): Array<Row> => [
    {
      client,
      fault: "a write with too few replicas",
      expected: "unapplied",
      raise: () =>
        using(port(), async (send) => {
          await send("CONFIG", "SET", "min-replicas-to-write", "1")
          await write(send).finally(() => send("CONFIG", "SET", "min-replicas-to-write", "0"))
        })
    },
    {
      client,
      fault: "a write to a replica",
      expected: "unapplied",
      raise: () =>
        using(port(), async (send) => {
          await send("REPLICAOF", host, String(await freePort()))
          await write(send).finally(() => send("REPLICAOF", "NO", "ONE"))
        })
    },
    {
      client,
      fault: "a lost reply",
      expected: "transient",
      raise: () =>
        withProxy(port(), (proxy) => {
          loseReplyTo(proxy, /INCR/i)
          return using(proxy.port, write)
        })
    },
    {
      client,
      fault: "a value of the wrong type",
      expected: "lasting",
      raise: () => using(port(), (send) => send("LPUSH", "list", "a").then(() => send("INCR", "list")))
    }
  ]

  testRows("Redis", [
    ...faultsOf("redis", withRedis),
    {
      client: "redis",
      fault: "a refused connection",
      expected: "unapplied",
      raise: async () => withRedis(await freePort(), write)
    },
    {
      client: "redis",
      fault: "a silent socket",
      expected: "transient",
      raise: () => withRedis(port(), block, { socketTimeout: 300 })
    },
    {
      client: "redis",
      fault: "a change to a watched key",
      expected: "unapplied",
      raise: async () => {
        const client = await createClient({ url: server().url }).connect()
        await client.watch("count")
        await withRedis(port(), write)
        return client
          .multi()
          .incr("count")
          .exec()
          .finally(() => client.destroy())
      }
    },
    ...faultsOf("ioredis", withIoredis),
    {
      client: "ioredis",
      // It says only that the connection is closed, as it does after a lost reply.
      fault: "a refused connection",
      expected: "transient",
      raise: async () => withIoredis(await freePort(), write)
    },
    {
      client: "ioredis",
      fault: "spent retries",
      expected: "transient",
      raise: async () => withIoredis(await freePort(), write, { retryStrategy: () => 1, maxRetriesPerRequest: 1 })
    },
    {
      client: "ioredis",
      fault: "no connection, and no offline queue",
      expected: "unapplied",
      raise: async () => withIoredis(await freePort(), write, { enableOfflineQueue: false })
    },
    {
      client: "ioredis",
      fault: "a command timeout",
      expected: "transient",
      raise: () => withIoredis(port(), block, { commandTimeout: 300 })
    }
  ])
})
