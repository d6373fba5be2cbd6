import { type ChildProcess, execFile, spawn } from "node:child_process"
import { once } from "node:events"
import { existsSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir, userInfo } from "node:os"
import { delimiter, join } from "node:path"
import { promisify } from "node:util"
import { Effect } from "effect"
import { freePort } from "../../packages/core/test/support/port.ts"

// Debian puts the server in /usr/sbin, which only root has on the PATH.
const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"]
const find = (program: string) => folders.map((folder) => join(folder, program)).find(existsSync)
const daemon = find("mariadbd")
const installer = find("mariadb-install-db")

export const hasMariadb = daemon !== undefined && installer !== undefined

if (!hasMariadb) {
  if (process.env.REPRISE_REQUIRE_MARIADB) throw new Error("MariaDB is required, and is not installed")
  process.stderr.write("\nSKIPPED: the MariaDB tests, because it is not installed\n\n")
}

const untilReady = (server: ChildProcess) =>
  new Promise<void>((resolve, reject) => {
    let log = ""
    server.stderr!.on("data", (chunk) => {
      log += chunk
      if (log.includes("ready for connections")) resolve()
    })
    server.on("error", reject)
    server.on("exit", () => reject(new Error(`MariaDB did not start:\n${log}`)))
  })

/** A MariaDB of our own on a free loopback port, until the scope closes. Its user is `root`, and its database `test`. */
export const mariadbServer = Effect.gen(function* () {
  const port = yield* Effect.promise(freePort)
  const dir = yield* Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "reprise-mariadb-"))),
    (dir) => Effect.sync(() => rmSync(dir, { recursive: true }))
  )
  const settings = [
    "--no-defaults",
    `--user=${userInfo().username}`,
    `--datadir=${dir}`,
    `--tmpdir=${dir}`,
    "--innodb-log-file-size=8M",
    "--innodb-flush-log-at-trx-commit=2"
  ]
  const install = () => promisify(execFile)(installer!, [...settings, "--auth-root-authentication-method=normal"])
  yield* Effect.uninterruptible(Effect.promise(install))

  let server: ChildProcess | undefined
  const address = ["--bind-address=127.0.0.1", `--port=${port}`, `--socket=${join(dir, "socket")}`]
  const start = Effect.promise(() => {
    server = spawn(daemon!, [...settings, ...address], { stdio: ["ignore", "ignore", "pipe"] })
    return untilReady(server)
  })
  const stopWith = (signal: NodeJS.Signals) =>
    Effect.promise(async () => {
      if (server?.kill(signal)) await once(server, "exit")
    })

  yield* Effect.addFinalizer(() => stopWith("SIGKILL"))
  yield* start
  return {
    port,
    start,
    /** Ends each open connection, and stops. */
    stop: stopWith("SIGTERM")
  }
})
