// The replies that a failover gives to a transaction and to a blocked command, from a real server.
import { describe, expect, it } from "@effect/vitest"
import { Classifier } from "@reprise/schedules"
import { Redis } from "ioredis"
import { hasRedis, redisServer } from "../support/redis.ts"
import { forSuite, freePort, host } from "./tcp.ts"

describe.skipIf(!hasRedis)("when a primary becomes a replica", () => {
  const server = forSuite(redisServer())

  const errorOf = async (use: (client: Redis, demote: () => Promise<unknown>) => Promise<unknown>) => {
    const [client, admin] = [new Redis(server().url), new Redis(server().url)]
    await client.ping()
    const error = await use(client, async () => admin.replicaof(host, await freePort())).catch((thrown) => thrown)
    await admin.replicaof("NO", "ONE")
    client.disconnect()
    admin.disconnect()
    return [(error as Error).message.split(" ")[0], Classifier.transient(error), Classifier.unapplied(error)]
  }

  it("a transaction whose commands are refused is unapplied", async () => {
    const seen = await errorOf((client, demote) => demote().then(() => client.multi().incr("a").incr("b").exec()))
    expect(seen).toEqual(["EXECABORT", true, true])
  })

  it("a transaction whose EXEC is refused is unapplied", async () => {
    const seen = await errorOf(async (client, demote) => {
      await client.multi({ pipeline: false })
      await client.incr("a")
      await demote()
      return client.exec()
    })
    expect(seen).toEqual(["EXECABORT", true, true])
  })

  it("a transaction that also has a mistake is permanent", async () => {
    const seen = await errorOf((client, demote) => demote().then(() => client.multi().incr("a").call("GET").exec()))
    expect(seen).toEqual(["EXECABORT", false, false])
  })

  it("a blocked command is transient", async () => {
    const seen = await errorOf((client, demote) => Promise.all([client.blpop("empty", 10), demote()]))
    expect(seen).toEqual(["UNBLOCKED", true, false])
  })
})
