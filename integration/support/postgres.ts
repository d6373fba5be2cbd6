import { execFile } from "node:child_process"
import { existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { promisify } from "node:util"
import { Effect } from "effect"
import { freePort } from "../../packages/core/test/support/port.ts"

// Debian keeps the server's programs off the PATH.
const debian = "/usr/lib/postgresql"
const versions = existsSync(debian) ? readdirSync(debian) : []
const folders = [...(process.env.PATH ?? "").split(delimiter), ...versions.map((name) => join(debian, name, "bin"))]
const bin = folders.find((folder) => existsSync(join(folder, "initdb")) && existsSync(join(folder, "pg_ctl")))

export const hasPostgres = bin !== undefined

if (!hasPostgres) {
  if (process.env.REPRISE_REQUIRE_POSTGRES) throw new Error("PostgreSQL is required, and is not installed")
  process.stderr.write("\nSKIPPED: the PostgreSQL tests, because it is not installed\n\n")
}

const isRoot = process.getuid?.() === 0

const exec = (program: string, ...args: Array<string>) =>
  Effect.uninterruptible(Effect.promise(() => promisify(execFile)(program, args, { cwd: tmpdir() })))

/** PostgreSQL refuses to run as root. */
const run = (program: string, ...args: Array<string>) =>
  isRoot ? exec("runuser", "-u", "postgres", "--", join(bin!, program), ...args) : exec(join(bin!, program), ...args)

/** A PostgreSQL of our own on a free loopback port, until the scope closes. Its user and database are `postgres`. */
export const postgresServer = Effect.gen(function* () {
  const port = yield* Effect.promise(freePort)
  const dir = yield* Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "reprise-postgres-"))),
    (dir) => Effect.sync(() => rmSync(dir, { recursive: true }))
  )
  if (isRoot) yield* exec("chown", "postgres", dir)
  yield* run("initdb", "-D", dir, "-U", "postgres", "--auth=trust", "--no-sync", "--no-locale", "--encoding=UTF8")

  const settings = `-h 127.0.0.1 -p ${port} -c unix_socket_directories= -c fsync=off -c deadlock_timeout=20ms`
  const start = Effect.asVoid(run("pg_ctl", "start", "-D", dir, "-l", join(dir, "log"), "-o", settings))
  const stopIn = (mode: string, ...flags: Array<string>) =>
    Effect.suspend(() =>
      existsSync(join(dir, "postmaster.pid"))
        ? Effect.asVoid(run("pg_ctl", "stop", "-D", dir, "-m", mode, ...flags))
        : Effect.void
    )

  yield* Effect.addFinalizer(() => stopIn("immediate"))
  yield* start
  return {
    port,
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    start,
    /** Ends each open connection with 57P01, and stops. */
    stop: stopIn("fast"),
    /** Stops without a checkpoint, so that the next start has to recover. */
    crash: stopIn("immediate"),
    /** Begins to stop, which lasts while a connection is open. Meanwhile new ones are refused with 57P03. */
    drain: stopIn("smart", "--no-wait")
  }
})
