import { type ChildProcess, spawn, spawnSync } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"
import { freePort } from "../../packages/core/test/support/port.ts"

export const hasRedis = spawnSync("redis-server", ["--version"]).status === 0

/** A redis-server of our own on a free loopback port, until the scope closes. */
export const redisServer = (...extra: Array<string>) =>
  Effect.gen(function* () {
    const port = yield* Effect.promise(freePort)
    const dir = mkdtempSync(join(tmpdir(), "reprise-redis-"))
    let child: ChildProcess | undefined

    const start = Effect.callback<void>((resume) => {
      child = spawn("redis-server", ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--dir", dir, ...extra])
      let output = ""
      child.stdout!.on("data", (chunk) => (output += chunk).includes("Ready to accept") && resume(Effect.void))
      child.on("exit", () => resume(Effect.die(new Error(output))))
    })
    const stop = Effect.promise(async () => {
      if (child?.kill("SIGKILL")) await once(child, "exit")
    })

    yield* Effect.addFinalizer(() =>
      Effect.andThen(
        stop,
        Effect.sync(() => rmSync(dir, { recursive: true }))
      )
    )
    yield* start
    return { url: `redis://127.0.0.1:${port}`, start, stop, signal: (name: NodeJS.Signals) => child?.kill(name) }
  })
