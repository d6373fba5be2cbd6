import { spawn } from "node:child_process"
import { once } from "node:events"
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, join } from "node:path"
import { Effect } from "effect"
import { freePort } from "../../packages/core/test/support/port.ts"

const program = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"]
  .map((folder) => join(folder, "pgbouncer"))
  .find(existsSync)

export const hasPgbouncer = program !== undefined

if (!hasPgbouncer) {
  if (process.env.REPRISE_REQUIRE_PGBOUNCER) throw new Error("PgBouncer is required, and is not installed")
  process.stderr.write("\nSKIPPED: the PgBouncer tests, because it is not installed\n\n")
}

/** A PgBouncer in transaction mode, in front of a loopback port, until the scope closes. It returns its own port. */
export const pgbouncerBefore = (target: number, settings: Record<string, number> = {}) =>
  Effect.gen(function* () {
    const port = yield* Effect.promise(freePort)
    const dir = mkdtempSync(join(tmpdir(), "reprise-pgbouncer-"))
    yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(dir, { recursive: true })))
    chmodSync(dir, 0o755)
    const all = {
      listen_addr: "127.0.0.1",
      listen_port: port,
      unix_socket_dir: "",
      auth_type: "any",
      admin_users: "postgres",
      pool_mode: "transaction",
      ...settings
    }
    const file = join(dir, "pgbouncer.ini")
    const lines = Object.entries(all).map(([key, value]) => `${key} = ${value}\n`)
    writeFileSync(
      file,
      `[databases]\npostgres = host=127.0.0.1 port=${target} user=postgres\n[pgbouncer]\n${lines.join("")}`
    )

    // PgBouncer refuses to run as root.
    const user = process.getuid?.() === 0 ? ["-u", "postgres"] : []
    const pooler = spawn(program!, [...user, file], { stdio: ["ignore", "ignore", "pipe"] })
    yield* Effect.addFinalizer(() => Effect.promise(async () => pooler.kill("SIGKILL") && once(pooler, "exit")))
    yield* Effect.callback<void>((resume) => {
      let log = ""
      pooler.stderr.on("data", (chunk) => {
        if (!log.includes("process up") && (log += chunk).includes("process up")) resume(Effect.void)
      })
      pooler.on("exit", () => resume(Effect.die(new Error(`PgBouncer did not start:\n${log}`))))
    })
    return port
  })
