// nodemailer, against a small SMTP server.
import type { Socket } from "node:net"
import { createInterface } from "node:readline"
import { createTransport } from "nodemailer"
import { type Row, testRows } from "./table.ts"
import { freePort, host, ignore, withServer } from "./tcp.ts"

type Answer = (socket: Socket) => void

/** Accepts all but one step: a command, or the "." that ends a message. */
const serve = (step: string, answer: Answer) => (socket: Socket) => {
  let isInMessage = false
  socket.write("220 ready\r\n")
  createInterface(socket)
    .on("error", ignore)
    .on("line", (line) => {
      if (isInMessage && line !== ".") return
      isInMessage = line === "DATA"
      if (line.startsWith(step)) answer(socket)
      else socket.write(isInMessage ? "354 go on\r\n" : "250 ok\r\n")
    })
}

const send = (port: number, options: object = {}) => {
  const transport = createTransport({ host, port, ...options })
  return transport.sendMail({ from: "a@example.com", to: "b@example.com", text: "hi" }).finally(() => transport.close())
}

const on = (step: string, answer: Answer, options?: object) => () =>
  withServer(serve(step, answer), (port) => send(port, options))
const say =
  (reply: string): Answer =>
  (socket) =>
    socket.write(`${reply}\r\n`)

const faults: Array<Omit<Row, "client">> = [
  { fault: "a 450 to the sender", expected: "unapplied", raise: on("MAIL", say("450 4.7.1 slow down")) },
  { fault: "greylisting", expected: "unapplied", raise: on("RCPT", say("451 4.7.1 try later")) },
  { fault: "a deferred message", expected: "unapplied", raise: on(".", say("452 4.3.1 no space")) },
  {
    fault: "a busy server",
    expected: "transient",
    raise: () => withServer((socket) => socket.end("421 busy\r\n"), send)
  },
  { fault: "a refused connection", expected: "unapplied", raise: async () => send(await freePort()) },
  { fault: "a lost reply", expected: "transient", raise: on(".", (socket) => socket.end()) },
  { fault: "a reset", expected: "transient", raise: on(".", (socket) => socket.resetAndDestroy()) },
  {
    fault: "a pool's lost reply, with no server for a second try",
    expected: "transient",
    raise: () =>
      withServer(
        (socket, goDown) => serve(".", goDown)(socket),
        (port) => send(port, { pool: true })
      )
  },
  { fault: "a timeout", expected: "transient", raise: on(".", ignore, { socketTimeout: 300 }) },
  { fault: "an unknown recipient", expected: "lasting", raise: on("RCPT", say("550 5.1.1 no such user")) },
  { fault: "a rejected message", expected: "lasting", raise: on(".", say("554 5.7.1 spam")) },
  { fault: "TLS to a plain port", expected: "lasting", raise: on(".", ignore, { secure: true }) }
]

testRows(
  "SMTP",
  faults.map((fault) => ({ client: "nodemailer", ...fault }))
)
