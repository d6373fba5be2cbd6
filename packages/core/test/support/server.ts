import { once } from "node:events"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import type { AddressInfo, Socket } from "node:net"
import { buffer } from "node:stream/consumers"
import { Effect, Schedule } from "effect"

export type Answer = (response: ServerResponse, request: IncomingMessage) => unknown

export const status =
  (code: number, headers: Record<string, string> = {}): Answer =>
  (response) =>
    response.writeHead(code, headers).end(`body of ${code}`)
export const drop: Answer = (response) => response.destroy()
export const hang: Answer = () => {}
/** Sends a part of the body, and then nothing. */
export const stall =
  (code: number): Answer =>
  (response) =>
    response.writeHead(code).write("part")

/** A real server on loopback that gives each answer in turn, round and round. */
export const serve = (...answers: Array<Answer>) =>
  Effect.gen(function* () {
    const requests: Array<{ method: string; url: string; headers: IncomingMessage["headers"]; body: string }> = []
    const sockets = new Set<Socket>()
    /** Responses that are neither finished nor closed by the client. */
    const unfinished = new Set<ServerResponse>()
    const server = createServer((request, response) => {
      unfinished.add(response)
      response.on("close", () => unfinished.delete(response))
      buffer(request).then(
        (body) => {
          const count = requests.push({
            method: request.method!,
            url: request.url!,
            headers: request.headers,
            body: body.toString()
          })
          answers[(count - 1) % answers.length]!(response, request)
        },
        () => {}
      )
    })
    server.keepAliveTimeout = 0
    server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))))
    yield* Effect.promise(() => once(server.listen(0, "127.0.0.1"), "listening"))
    yield* Effect.addFinalizer(() => Effect.sync(() => server.close().closeAllConnections()))
    return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, requests, unfinished, sockets }
  })

/** Waits until something is so. If it never is, the test times out. */
export const eventually = (isSo: () => boolean) =>
  Effect.repeat(Effect.sync(isSo), { until: (so) => so, schedule: Schedule.spaced(5) })
