// A real server that counts the writes it applies, keeps Idempotency-Keys, and goes wrong as it is told.
import { once } from "node:events"
import { type AddressInfo, connect } from "node:net"
import { setTimeout as sleep } from "node:timers/promises"
import { Effect } from "effect"
import { type Answer, serve } from "../../packages/core/test/support/server.ts"

/** What befalls one request. "late" is slow before the key is looked up, and "slow" while the write is in flight. */
export type Fault = "none" | "drop before" | "429 before" | "503 before" | "late" | "slow" | "drop after" | "502 after"

/** A 307 comes before the write. A 303 comes after it, and a GET of its target is answered 429, unless that is "a page". */
export type Redirect =
  | "none"
  | "307"
  | "303 to a page"
  | "303 to a 429"
  | "303 to a query"
  | "303 to itself"
  | "303 to a dead port"

export interface Order {
  /** One for each write that arrives. Those after the last go well. */
  readonly faults: ReadonlyArray<Fault>
  readonly redirect: Redirect
  /** How long a late or slow request takes. Default: 120 ms. */
  readonly pause?: () => Promise<unknown>
  /** Called when a repeat meets the write in flight. */
  readonly onConflict?: () => void
}

/** A port that refuses connections. One end of a connection holds it, so that no other server can take it. */
const deadPort = (url: string) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const socket = connect({ host: "127.0.0.1", localAddress: "127.0.0.1", port: Number(new URL(url).port) })
      await once(socket, "connect")
      return socket
    }),
    (socket) => Effect.sync(() => socket.destroy())
  ).pipe(Effect.map((socket) => (socket.address() as AddressInfo).port))

const accountOf = (order: Order) => ({
  order,
  arrived: 0,
  applied: 0,
  conflicts: 0,
  keys: new Map<string, "in flight" | "stored">(),
  work: [] as Array<Promise<unknown>>
})
type Account = ReturnType<typeof accountOf>

export const openLedger = Effect.gen(function* () {
  const accounts: Array<Account> = []

  const write = async (account: Account, location: string | undefined, ...[response, request]: Parameters<Answer>) => {
    const { faults, onConflict, pause = () => sleep(120) } = account.order
    const fault = faults[account.arrived++]
    if (fault === "drop before") return response.destroy()
    if (fault === "429 before") return response.writeHead(429).end()
    if (fault === "503 before") return response.writeHead(503).end()
    if (fault === "late") await pause()

    const key = request.headers["idempotency-key"]?.toString()
    const state = key === undefined ? undefined : account.keys.get(key)
    if (state === "in flight") {
      account.conflicts++
      return response.writeHead(409).end(onConflict)
    }
    if (state === undefined) {
      // A second write ends the wait too, so that a test fails and does not hang.
      if (++account.applied > 1) onConflict?.()
      if (key) account.keys.set(key, "in flight")
      if (fault === "slow") await pause()
      if (key) account.keys.set(key, "stored")
    }

    if (fault === "drop after") return response.destroy()
    if (fault === "502 after") return response.writeHead(502).end()
    return location ? response.writeHead(303, { location }).end() : response.writeHead(200).end()
  }

  const server = yield* serve((response, request) => {
    const [, place, id] = request.url!.split(/[/?]/)
    const account = accounts[Number(id)]!
    const { redirect } = account.order
    if (request.method === "GET") return response.writeHead(redirect === "303 to a page" ? 200 : 429).end()
    if (redirect === "307" && place === "orders") return response.writeHead(307, { location: `/moved/${id}` }).end()
    const targets: Partial<Record<Redirect, string>> = {
      "303 to a page": `/receipts/${id}`,
      "303 to a 429": `/receipts/${id}`,
      "303 to a query": `/orders/${id}?created=1`,
      "303 to itself": `/orders/${id}`,
      "303 to a dead port": `http://127.0.0.1:${dead}/orders/${id}`
    }
    return account.work.push(write(account, targets[redirect], response, request))
  })
  const dead: number = yield* deadPort(server.url)

  return (order: Order) => {
    const account = accountOf(order)
    return { account, url: `${server.url}/orders/${accounts.push(account) - 1}` }
  }
})
