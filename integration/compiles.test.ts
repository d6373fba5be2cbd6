// What needs the types of a real client or framework to compile.
import { globSync, readFileSync } from "node:fs"
import { basename, join } from "node:path"
import { expect, it } from "@effect/vitest"
import { clean, compilerIn } from "../test/compiler.ts"
import { blocksOf, pages, read } from "../test/markdown.ts"
import { integration, root } from "../test/support.ts"

const compile = compilerIn(integration)

it("the decorators' type tests hold under experimentalDecorators too", () => {
  const tests = ["runners", "decorators"].map((name) => `../../../packages/core/test/types/${name}.ts`)
  const nest = `
    import { applyDecorators } from "@nestjs/common"
    import { Retry } from "@reprise/core"
    applyDecorators(Retry.method(), Retry.methodSync())`
  const include = [...tests, "../../examples/nest.ts", "*.ts"]
  expect(compile("legacy", include, { "nest.ts": nest }, { experimentalDecorators: true })).toMatchObject(clean)
})

it("the examples that use a real client or framework compile", () => {
  const programs = globSync(join(integration, "examples/*.ts")).filter((file) => !file.endsWith(".test.ts"))
  expect(compile("programs", programs)).toMatchObject(clean)
})

it("every TypeScript snippet in the docs compiles", () => {
  const files: Record<string, string> = {}
  // The API reference repeats the doc comments, whose examples are compiled below.
  for (const page of pages.filter((page) => !page.startsWith("docs/api/"))) {
    const name = page.replace(/\.md$/, "").replaceAll("/", "-")
    const blocks = blocksOf(read(page))
    // The snippets of a page are one module, so a later one can use what an earlier one declared.
    const snippets = blocks.filter(({ kind }) => kind === "ts" || kind === "typescript")
    files[`${name}.ts`] = snippets.map(({ text }) => text).join("\n")
    // A program or a test must stand alone.
    for (const { kind, text, line } of blocks) {
      if (kind === "ts program" || kind === "ts test") files[`${name}-${line}.ts`] = text
    }
  }
  for (const page of ["README", "packages-schedules-README"]) {
    expect(Object.entries(files).some(([file, text]) => file.startsWith(page) && text.includes("@reprise/"))).toBe(true)
  }
  expect(compile("docs", ["*.ts"], files)).toMatchObject(clean)
})

/** What an `@example` may use without declaring it: every entry point, and stand-ins for a user's own code. */
const examplePrelude = `
  import { renameSync } from "node:fs"
  import { Backoff, Budget, Classifier, Jitter, Monitor, Policy, Retry, Termination, Throttle } from "@reprise/core"
  import { HttpRetry } from "@reprise/core/http"
  import { RedisBudget } from "@reprise/core/redis"
  import { SqlRetry } from "@reprise/core/sql"
  import { TestRetry } from "@reprise/core/testing"
  import axios from "axios"
  import { Effect, Layer, Option, Stream } from "effect"
  import { HttpClient } from "effect/http"
  import { SqlClient } from "effect/sql"
  type Unavailable = { _tag: "Unavailable" }
  declare const id: string, ids: Array<string>, url: string, order: object
  declare const stripe: import("stripe").Stripe
  declare const fetchUser: (id: string) => Effect.Effect<string, Unavailable | { _tag: "NotFound" }>
  declare const fetchJob: (id: string) => Effect.Effect<{ status: "running" | "done" }, Unavailable>
  declare const connect: Effect.Effect<{ handshake: Effect.Effect<void, Unavailable>; close: Effect.Effect<void> }>
  declare const messagesAfter: (offset?: number) => Stream.Stream<{ offset: number }, Unavailable>
  declare const DatabaseLive: Layer.Layer<SqlClient.SqlClient, Unavailable>
`

it("every @example in a doc comment compiles", () => {
  const files: Record<string, string> = {}
  for (const module of globSync("packages/*/src/**/*.ts", { cwd: root })) {
    const source = readFileSync(join(root, module), "utf8")
    for (const { 1: lines = "", index } of source.matchAll(/@example\b(.*?)(?=\*\/|^ *\* @)/gms)) {
      // Named after its place in the source, so that a message leads there.
      const line = source.slice(0, index).split("\n").length
      files[`${basename(module, ".ts")}-${line}.ts`] = examplePrelude + lines.replace(/^ *\* ?/gm, "")
    }
  }
  expect(Object.keys(files)).not.toEqual([])
  expect(compile("hover", ["*.ts"], files)).toMatchObject(clean)
})
