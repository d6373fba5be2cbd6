// The loopback servers that the suite talks to.
import { execFileSync } from "node:child_process"
import { createHash } from "node:crypto"
import { once } from "node:events"
import { readFileSync } from "node:fs"
import * as Http from "node:http"
import * as Https from "node:https"
import { join } from "node:path"
import { buffer } from "node:stream/consumers"
import { gzipSync } from "node:zlib"

const listen = async (server, scheme) => {
  await once(server.listen(0, "127.0.0.1").unref(), "listening")
  return `${scheme}://127.0.0.1:${server.address().port}`
}

const closedPort = async () => {
  const server = Http.createServer()
  const origin = await listen(server, "http")
  server.close()
  return origin
}

const selfSigned = () => {
  const args = "req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -keyout - -out -".split(" ")
  const pem = execFileSync("openssl", args, { stdio: "pipe" })
  return listen(Https.createServer({ key: pem, cert: pem }), "https")
}

/** A request as it arrived, less what differs between any two: the boundary of a form, and the trace ids. */
const recordOf = async (request) => {
  const { b3: _b3, traceparent: _traceparent, ...headers } = request.headers
  let body = (await buffer(request)).toString("latin1")
  const boundary = /boundary=(.+)/.exec(headers["content-type"])?.[1]
  if (boundary) {
    body = body.replaceAll(boundary, "BOUNDARY").replace(/-+formdata-undici-\d+/g, "ANOTHER BOUNDARY")
    headers["content-type"] = headers["content-type"].replace(boundary, "BOUNDARY")
  }
  if (body.length > 1000) body = createHash("sha256").update(body).digest("hex")
  return { method: request.method, headers, body }
}

/**
 * `/script/<id>/503,200` answers with each step in turn, and then repeats the last. `/seen/<id>` lists what it was sent.
 * `/report` takes a runtime's results, and `/` is the browser's page.
 */
export const serve = async (folder, onReport) => {
  const seen = new Map()
  const dead = await closedPort()

  const answer = (step, request, response) => {
    if (step === "reset") return request.socket.resetAndDestroy()
    if (step === "silence") return
    if (step === "stalled-body") return response.write("the start")
    if (step === "gzip") return response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync("unzipped"))
    if (step.startsWith("broken-")) {
      response.writeHead(Number(step.slice("broken-".length)), { "content-length": 100 })
      return response.write("the start", () => request.socket.end())
    }
    if (step === "303-to-dead") return response.writeHead(303, { location: dead }).end()
    if (step.startsWith("3")) response.setHeader("location", request.url)
    response.writeHead(Number(step), { "x-step": step }).end(`answered ${step}`)
  }

  const server = Http.createServer(async (request, response) => {
    // A browser sends a request again by itself if a connection that it reused breaks.
    response.setHeader("connection", "close").setHeader("cache-control", "no-store")
    response.setHeader("content-type", "text/plain").setHeader("x-content-type-options", "nosniff")
    const [, route, id, script] = request.url.split("/")
    const records = seen.get(id) ?? []
    if (route === "script") {
      const record = await recordOf(request).catch(() => ({ cutShort: true }))
      seen.set(id, [...records, record])
      const steps = script.split(",")
      answer(steps[records.length] ?? steps.at(-1), request, response)
    } else if (route === "seen") {
      response.end(JSON.stringify(records))
    } else if (route === "report") {
      onReport(JSON.parse(await buffer(request)))
      response.end()
    } else if (route === "bundle.js") {
      response.setHeader("content-type", "text/javascript").end(readFileSync(join(folder, route)))
    } else {
      response.setHeader("content-type", "text/html").end(`<script type="module" src="/bundle.js"></script>`)
    }
  })
  return { origin: await listen(server, "http"), dead, untrusted: await selfSigned() }
}
