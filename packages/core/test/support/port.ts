import { once } from "node:events"
import { type AddressInfo, createServer } from "node:net"
import { Effect } from "effect"

/** A loopback port that was ours a moment ago, and that nothing listens on now. */
export const freePort = async () => {
  const server = createServer().listen(0, "127.0.0.1")
  await once(server, "listening")
  const { port } = server.address() as AddressInfo
  await new Promise((resolve) => server.close(resolve))
  return port
}

/** A loopback URL that refuses connections. */
export const deadUrl = Effect.map(Effect.promise(freePort), (port) => `http://127.0.0.1:${port}`)
