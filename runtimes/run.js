// Runs the suite, from the packed package, on every runtime or on those that are named.
import { execFileSync, spawn } from "node:child_process"
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { buildSync } from "esbuild"
import { serve } from "./server.js"

const root = join(import.meta.dirname, "..")
const installed = (path) => join(import.meta.dirname, "node_modules", path)
const folder = mkdtempSync(join(tmpdir(), "reprise-runtimes-"))
process.on("exit", () => rmSync(folder, { recursive: true, maxRetries: 5 }))

let onReport
const servers = await serve(folder, (results) => onReport(results))

const node = (binary) => ({ binary, args: ["--expose-gc", "suite/main.js"] })
const runtimes = {
  node22: node(join(root, "node_modules/node/bin/node")),
  node24: node(installed("node-24/bin/node")),
  node26: node(installed("node-26/bin/node")),
  bun: { binary: installed("@oven/bun-linux-x64/bin/bun"), args: ["--no-install", "--expose-gc", "suite/main.js"] },
  deno: {
    binary: installed("@deno/linux-x64-glibc/deno"),
    args: [
      "run",
      "--allow-net=127.0.0.1",
      "--allow-read=.",
      "--node-modules-dir=manual",
      "--no-lock",
      "--v8-flags=--expose-gc",
      "suite/main.js"
    ]
  },
  workerd: {
    binary: installed("@cloudflare/workerd-linux-64/bin/workerd"),
    args: ["test", "workerd.capnp"],
    bundle: "suite/worker.js"
  },
  chromium: {
    binary: "chromium",
    args: [
      "--headless",
      "--no-sandbox",
      "--disable-background-networking",
      "--disable-component-update",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      "--js-flags=--expose-gc",
      "--enable-logging=stderr",
      "--user-data-dir=profile",
      servers.origin
    ],
    bundle: "suite/main.js",
    staysOpen: true
  }
}

const install = () => {
  const npm = (cwd, ...args) =>
    execFileSync("npm", [...args, "--loglevel=error"], { cwd, stdio: ["ignore", "ignore", 2] })
  const effect = JSON.parse(readFileSync(join(root, "node_modules/effect/package.json"))).version
  npm(root, "pack", "--workspaces", "--pack-destination", folder)
  const tarballs = readdirSync(folder).map((name) => `./${name}`)
  writeFileSync(join(folder, "package.json"), `{ "type": "module", "private": true }`)
  npm(folder, "install", "--prefer-offline", "--no-audit", `effect@${effect}`, ...tarballs)
  for (const path of ["suite", "workerd.capnp"]) {
    cpSync(join(import.meta.dirname, path), join(folder, path), { recursive: true })
  }
}

const prepare = (runtime, bundle) => {
  const place = Object.entries({ runtime, ...servers }).map(([name, value]) => `export const ${name} = "${value}"\n`)
  writeFileSync(join(folder, "suite/place.js"), place.join(""))
  if (!bundle) return
  buildSync({ absWorkingDir: folder, entryPoints: [bundle], bundle: true, format: "esm", outfile: "bundle.js" })
}

/** Gives the results, and what else went wrong. A runtime must also exit by itself, which a timer left behind prevents. */
const start = ({ args, binary, staysOpen }) =>
  new Promise((resolve) => {
    const env = { PATH: process.env.PATH, HOME: folder, DO_NOT_TRACK: "1", DENO_NO_UPDATE_CHECK: "1" }
    const child = spawn(binary, args, { cwd: folder, env })
    let results = []
    let output = ""
    let trouble
    const timer = setTimeout(() => {
      trouble = "It hung."
      child.kill("SIGKILL")
    }, 60_000)
    onReport = (reported) => {
      results = reported
      if (staysOpen) child.kill()
    }
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk))
    child.on("error", (error) => (trouble = `${error.message}. CONTRIBUTING.md says how to install it.`))
    child.on("close", (code, signal) => {
      clearTimeout(timer)
      if (code !== 0 && !staysOpen) trouble ??= `It ended with ${code ?? signal}.`
      if (results.length === 0) trouble ??= "It reported nothing."
      resolve({ results, trouble: trouble && `${trouble}\n${output}` })
    })
  })

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(runtimes)
const unknown = names.find((name) => !Object.hasOwn(runtimes, name))
if (unknown) throw new Error(`${unknown} is none of ${Object.keys(runtimes).join(", ")}`)

install()
let passed = true
for (const name of names) {
  const runtime = runtimes[name]
  prepare(name, runtime.bundle)
  const { results, trouble } = await start(runtime)
  const failed = results.filter((result) => result.failure)
  console.log(`${name}: ${results.length - failed.length} of ${results.length} passed`)
  for (const result of failed) console.log(`  FAILED ${result.name}\n    ${result.failure}`)
  if (trouble) console.log(`  FAILED ${trouble}`)
  if (trouble || failed.length > 0) passed = false
}
process.exit(passed ? 0 : 1)
