// The MongoDB driver, against a server that speaks just enough of the wire protocol.
import type { Socket } from "node:net"
import { BSON, MongoClient, type MongoClientOptions } from "mongodb"
import { type Row, testRows } from "./table.ts"
import { freePort, host, ignore, onMessages, withServer } from "./tcp.ts"

const OP_REPLY = 1
const OP_QUERY = 2004
const OP_MSG = 2013

const hello = { ok: 1, ismaster: true, minWireVersion: 0, maxWireVersion: 21, logicalSessionTimeoutMinutes: 30 }

/** What the server does about one command. */
type Answer = (reply: (document: object) => void, socket: Socket) => void

const serve = (command: string, answer: Answer) => (socket: Socket) =>
  onMessages(socket, { header: 4, sizeOf: (start) => start.readInt32LE() }, (request) => {
    const isLegacy = request.readInt32LE(12) === OP_QUERY
    const reply = (document: object) => {
      const head = Buffer.alloc(isLegacy ? 36 : 21)
      const body = BSON.serialize(document)
      head.writeInt32LE(head.length + body.length)
      head.writeInt32LE(request.readInt32LE(4), 8)
      head.writeInt32LE(isLegacy ? OP_REPLY : OP_MSG, 12)
      if (isLegacy) head.writeInt32LE(1, 32) // the number of documents
      socket.write(Buffer.concat([head, body]))
    }
    if (request.includes(`${command}\0`)) answer(reply, socket)
    else reply({ ...hello, n: 1 })
  })

type Use = (client: MongoClient) => Promise<unknown>

const using = (port: number, use: Use, options: MongoClientOptions = {}) => {
  const client = new MongoClient(`mongodb://${host}:${port}`, { retryWrites: false, ...options })
  return use(client).finally(() => client.close())
}

const orders = (client: MongoClient) => client.db("shop").collection("orders")
const insertOne: Use = (client) => orders(client).insertOne({})
const insertMany: Use = (client) => orders(client).insertMany([{}, {}])
const transaction: Use = async (client) => {
  const session = client.startSession()
  session.startTransaction()
  await orders(client).insertOne({}, { session })
  await session.commitTransaction()
}

const onInsert = (answer: Answer, use: Use, options?: MongoClientOptions) => () =>
  withServer(serve("insert", answer), (port) => using(port, use, options))
const failure =
  (fields: object): Answer =>
  (reply) =>
    reply({ ok: 0, errmsg: "no", ...fields })
const hangUp: Answer = (_, socket) => socket.destroy()

const faults: Array<Omit<Row, "client">> = [
  {
    fault: "a write conflict in a transaction",
    expected: "unapplied",
    raise: onInsert(failure({ code: 112, errorLabels: ["TransientTransactionError"] }), transaction)
  },
  {
    // It says only that no server was found, which can also follow a try of its own.
    fault: "a refused connection",
    expected: "transient",
    raise: async () => using(await freePort(), insertOne, { serverSelectionTimeoutMS: 100 })
  },
  { fault: "a lost reply", expected: "transient", raise: onInsert(hangUp, insertOne) },
  { fault: "a lost reply to a bulk write", expected: "transient", raise: onInsert(hangUp, insertMany) },
  {
    fault: "a lost reply to a commit",
    expected: "transient",
    raise: () => withServer(serve("commitTransaction", hangUp), (port) => using(port, transaction))
  },
  { fault: "a silent socket", expected: "transient", raise: onInsert(ignore, insertOne, { socketTimeoutMS: 100 }) },
  {
    fault: "the server's time limit, under timeoutMS",
    expected: "transient",
    raise: onInsert(failure({ code: 50 }), insertOne, { timeoutMS: 20_000 })
  },
  { fault: "the server's time limit", expected: "transient", raise: onInsert(failure({ code: 50 }), insertOne) },
  { fault: "a primary that stepped down", expected: "transient", raise: onInsert(failure({ code: 189 }), insertOne) },
  {
    fault: "a duplicate key",
    expected: "lasting",
    raise: onInsert(
      (reply) => reply({ ok: 1, n: 0, writeErrors: [{ index: 0, code: 11000, errmsg: "no" }] }),
      insertMany
    )
  },
  { fault: "no permission", expected: "lasting", raise: onInsert(failure({ code: 13 }), insertOne) }
]

testRows(
  "MongoDB",
  faults.map((fault) => ({ client: "mongodb", ...fault }))
)
