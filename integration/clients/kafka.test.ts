// kafkajs, against a broker that speaks version 0 of Produce and Metadata.
import type { Socket } from "node:net"
import { Kafka, logLevel, Partitioners } from "kafkajs"
import { type Row, testRows } from "./table.ts"
import { freePort, host, ignore, int, onMessages, sized, withServer } from "./tcp.ts"

const PRODUCE = 0
const METADATA = 3
const API_VERSIONS = 18

const struct = (...fields: Array<Buffer>) => Buffer.concat(fields)
const array = (...items: Array<Buffer>) => struct(int(4, items.length), ...items)
const noError = int(2, 0)
const zero = int(4, 0)
const topic = sized(2, "orders")

const versions = struct(noError, array(...[PRODUCE, METADATA].map((key) => struct(int(2, key), zero))), zero)

/** One broker, which leads the one partition of one topic. */
const metadata = (port: number) => {
  const partition = struct(noError, zero, zero, array(zero), array(zero))
  return struct(array(struct(zero, sized(2, host), int(4, port))), array(struct(noError, topic, array(partition))))
}

/** What the broker does once it has read a message. */
type Answer = (broker: { fail: (code: number) => void; hangUp: () => void; goDown: () => void }) => void

const serve = (answer: Answer) => (socket: Socket, goDown: () => void) =>
  onMessages(socket, { header: 4, sizeOf: (start) => 4 + start.readInt32BE() }, (request) => {
    const reply = (body: Buffer) => void socket.write(sized(4, struct(request.subarray(8, 12), body)))
    const key = request.readInt16BE(4)
    if (key === API_VERSIONS) return reply(versions)
    if (key === METADATA) return reply(metadata(socket.localPort!))
    const fail = (code: number) => reply(array(struct(topic, array(struct(zero, int(2, code), zero, zero)))))
    answer({ fail, hangUp: () => socket.destroy(), goDown })
  })

const producerOf = (port: number, retries = 0) =>
  new Kafka({
    brokers: [`${host}:${port}`],
    logLevel: logLevel.NOTHING,
    requestTimeout: 1500,
    enforceRequestTimeout: true,
    retry: { retries, initialRetryTime: 1 }
  }).producer({ createPartitioner: Partitioners.DefaultPartitioner, retry: { retries, initialRetryTime: 1 } })

const record = { topic: "orders", messages: [{ value: "one" }] }

const send = async (port: number, retries?: number) => {
  const producer = producerOf(port, retries)
  await producer.connect()
  return producer.send(record).finally(() => producer.disconnect())
}

const onSend = (answer: Answer, retries?: number) => () => withServer(serve(answer), (port) => send(port, retries))

const faults: Array<Omit<Row, "client">> = [
  { fault: "a change of leader", expected: "transient", raise: onSend(({ fail }) => fail(6)) },
  { fault: "too few replicas, after its own retries", expected: "transient", raise: onSend(({ fail }) => fail(19), 2) },
  // The error is the same as when the broker has read the message and then gone down.
  { fault: "a refused connection", expected: "transient", raise: async () => send(await freePort()) },
  { fault: "a lost reply", expected: "transient", raise: onSend(({ hangUp }) => hangUp()) },
  { fault: "a lost reply, and a refused reconnection", expected: "transient", raise: onSend(({ goDown }) => goDown()) },
  { fault: "a timeout", expected: "transient", raise: onSend(ignore) },
  { fault: "a message that is too large", expected: "lasting", raise: onSend(({ fail }) => fail(10)) },
  { fault: "no permission", expected: "lasting", raise: onSend(({ fail }) => fail(29)) },
  { fault: "no call of connect", expected: "lasting", raise: async () => producerOf(await freePort()).send(record) }
]

testRows(
  "Kafka",
  faults.map((fault) => ({ client: "kafkajs", ...fault }))
)
