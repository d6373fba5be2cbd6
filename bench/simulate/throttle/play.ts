// Plays a workload against a server, and compares the result with the ideal.
import { Effect, Random } from "effect"
import { simulate, stopwatch } from "../world.ts"
import { type Client, ideal } from "./clients.ts"
import { randomServer, type Server } from "./servers.ts"
import { serve } from "./service.ts"
import type { Workload } from "./workloads.ts"

/** Plays once, and gives the counts and the workload's time. */
export const play = (client: Client, server: Server, workload: Workload, seed: number) =>
  simulate(
    seed,
    Effect.gen(function* () {
      const now = yield* stopwatch
      const service = yield* Random.withSeed(serve(server), `server ${seed}`)
      const processes = yield* Effect.replicateEffect(client(service, server), server.processes ?? 1)
      const jitter = yield* Random.withSeed(Random.Random, `jitter ${seed}`)
      let failed = 0
      const run = Effect.fnUntraced(function* (caller: number) {
        const start = now()
        const own = processes[caller % processes.length] ?? Effect.die("no process")
        // Jitter has its own draws, so that every client meets the same traffic.
        if (!(yield* Effect.isSuccess(Effect.provideService(own, Random.Random, jitter)))) failed++
        return now() - start
      })
      const time = yield* workload(run, server.perSecond)
      return { ...service.counts, failed, time }
    })
  )

/** Failed runs, refusals for each success, and time against the ideal, over the sum of the seeds. */
export const measure = async (client: Client, server: Server, workload: Workload, seeds: Array<number>) => {
  const sum = { failed: 0, refused: 0, accepted: 0, time: 0, idealTime: 0 }
  for (const seed of seeds) {
    const result = await play(client, server, workload, seed)
    for (const key of ["failed", "refused", "accepted", "time"] as const) sum[key] += result[key]
    sum.idealTime += (await play(ideal, server, workload, seed)).time
  }
  return { failed: sum.failed, refusals: sum.refused / sum.accepted, time: sum.time / sum.idealTime }
}

/** The random server for a seed. */
export const serverFor = (seed: number): ReturnType<typeof randomServer> => {
  const random = Effect.runSync(Random.withSeed(Random.Random, `random server ${seed}`))
  return randomServer(() => random.nextDoubleUnsafe())
}
