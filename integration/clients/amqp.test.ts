// amqplib, against a broker that speaks just enough of AMQP 0-9-1.
import type { Socket } from "node:net"
import { type ConfirmChannel, connect } from "amqplib"
import { type Row, testRows } from "./table.ts"
import { freePort, host, ignore, int, onMessages, sized, withServer } from "./tcp.ts"

/** A method's frame. A method is named by the numbers of its class and of itself. */
const frame = (channel: number, [classId, methodId]: [number, number], ...fields: Array<Buffer>) => {
  const payload = Buffer.concat([int(2, classId), int(2, methodId), ...fields])
  return Buffer.concat([int(1, 1), int(2, channel), sized(4, payload), Buffer.of(0xce)])
}

const start = frame(0, [10, 10], Buffer.of(0, 9), sized(4, ""), sized(4, "PLAIN"), sized(4, "en_US"))
const closeConnection = (code: number) => frame(0, [10, 50], int(2, code), sized(1, "no"), int(4, 0))
const closeChannel = (code: number) => frame(1, [20, 40], int(2, code), sized(1, "no"), int(2, 50), int(2, 10))
const nack = frame(1, [60, 120], int(4, 0), int(4, 1), int(1, 0))

const START_OK = "10.11"
const DECLARE = "50.10"
const PUBLISH = "60.40"

const replies: Record<string, Buffer> = {
  [START_OK]: frame(0, [10, 30], int(2, 0), int(4, 131072), int(2, 0)), // tune
  "10.40": frame(0, [10, 41], sized(1, "")), // the connection is open
  "20.10": frame(1, [20, 11], sized(4, "")), // the channel is open
  "85.10": frame(1, [85, 11]) // publishes will be confirmed
}

type Answer = (socket: Socket) => void

const serve = (method: string, answer: Answer) => (socket: Socket) =>
  socket.once("data", () => {
    socket.write(start)
    onMessages(socket, { header: 7, sizeOf: (head) => 8 + head.readInt32BE(3) }, (request) => {
      if (request[0] !== 1) return
      const name = `${request.readInt16BE(7)}.${request.readInt16BE(9)}`
      if (name === method) answer(socket)
      else if (replies[name]) socket.write(replies[name])
    })
  })

type Use = (channel: ConfirmChannel) => Promise<unknown>

const using = async (port: number, use: Use, timeout = 20_000) => {
  const connection = await connect(`amqp://${host}:${port}`, { timeout })
  connection.on("error", ignore)
  const channel = await connection.createConfirmChannel()
  channel.on("error", ignore)
  return use(channel)
}

const declare: Use = (channel) => channel.assertQueue("orders")
const publish: Use = (channel) => new Promise((resolve) => channel.sendToQueue("orders", Buffer.of(1), {}, resolve))
const declareTwice: Use = (channel) => declare(channel).catch(() => declare(channel))

const on = (method: string, answer: Answer, use: Use) => () =>
  withServer(serve(method, answer), (port) => using(port, use))
const say =
  (reply: Buffer): Answer =>
  (socket) =>
    socket.write(reply)
const hangUp: Answer = (socket) => socket.end()

const faults: Array<Omit<Row, "client">> = [
  { fault: "a locked queue", expected: "transient", raise: on(DECLARE, say(closeChannel(405)), declare) },
  { fault: "a message that is turned down", expected: "transient", raise: on(PUBLISH, say(nack), publish) },
  { fault: "a refused connection", expected: "unapplied", raise: async () => using(await freePort(), declare) },
  { fault: "a hang-up in the handshake", expected: "unapplied", raise: on(START_OK, hangUp, declare) },
  {
    fault: "a timeout in the handshake",
    expected: "unapplied",
    raise: () => withServer(ignore, (port) => using(port, declare, 50))
  },
  { fault: "a lost reply", expected: "transient", raise: on(DECLARE, hangUp, declare) },
  { fault: "a lost confirmation", expected: "transient", raise: on(PUBLISH, hangUp, publish) },
  { fault: "a call after a lost connection", expected: "transient", raise: on(DECLARE, hangUp, declareTwice) },
  {
    fault: "a broker that shuts down",
    expected: "transient",
    raise: on(DECLARE, say(closeConnection(320)), declareTwice)
  },
  { fault: "a wrong password", expected: "lasting", raise: on(START_OK, say(closeConnection(403)), declare) },
  { fault: "a queue with other settings", expected: "lasting", raise: on(DECLARE, say(closeChannel(406)), declare) },
  { fault: "a call after that", expected: "lasting", raise: on(DECLARE, say(closeChannel(406)), declareTwice) }
]

testRows(
  "AMQP",
  faults.map((fault) => ({ client: "amqplib", ...fault }))
)
