import { spawn } from "node:child_process"
import { once } from "node:events"
import { createServer } from "node:http"
import { createInterface } from "node:readline"
import { fileURLToPath } from "node:url"
import { Effect } from "effect"
import { freePort } from "../../packages/core/test/support/port.ts"

/** An HTTP server that can stop listening and start again. It notes the jobs that it has done. */
export const mortalServer = Effect.gen(function* () {
  const port = yield* Effect.promise(freePort)
  const done = new Set<string>()
  const server = createServer((request, response) => {
    done.add(request.url!)
    response.end("done")
  })
  const start = Effect.promise(() => once(server.listen(port, "127.0.0.1"), "listening"))
  const stop = Effect.sync(() => server.close().closeAllConnections())
  yield* Effect.acquireRelease(start, () => stop)
  return { url: `http://127.0.0.1:${port}`, done, start, stop }
})

/** Starts outage-member.ts. */
export const member = (...args: Array<string>) =>
  Effect.gen(function* () {
    const program = fileURLToPath(new URL("./outage-member.ts", import.meta.url))
    const child = spawn(process.execPath, [program, ...args], { stdio: ["pipe", "pipe", "inherit"] })
    yield* Effect.addFinalizer(() => Effect.sync(() => child.kill("SIGKILL")))
    const closed = once(child, "close")
    const logs: Array<string> = []
    const counts = { runs: 0, failed: 0, calls: 0, waits: 0 }
    createInterface({ input: child.stdout }).on("line", (line) => {
      const message = JSON.parse(line)
      if (message.log) logs.push(message.log)
      else Object.assign(counts, message)
    })
    const finish = Effect.promise(async () => {
      child.stdin.end()
      return (await closed)[0]
    })
    return { logs, counts, finish }
  })
