// What compiles with the root's packages alone. The docs name real clients, so integration/compiles.test.ts has them.
import { expect, it } from "@effect/vitest"
import { clean, compilerIn } from "./compiler.ts"
import { root } from "./support.ts"

const compile = compilerIn(root)

it("the type tests hold", () => {
  expect(compile("types", ["../../packages/core/test/types"])).toMatchObject(clean)
})

it("the first message for a wrong option in a pipe names the mistake", () => {
  const pipes = [
    "effect.pipe(Retry.run(OPTIONS))",
    "effect.pipe(Retry.runOrElse(OPTIONS, (event) => Effect.succeed(event.reason)))",
    "effect.pipe(Retry.report(OPTIONS))",
    "effect.pipe(Retry.scoped(OPTIONS))",
    "effect.pipe(Retry.until((count) => count > 1, OPTIONS))",
    "stream.pipe(Retry.stream(OPTIONS))",
    "layer.pipe(Retry.layer(OPTIONS))",
    "Effect.gen(function* () { yield* effect.pipe(Retry.run(OPTIONS), Effect.map((count) => count + 1)) })"
  ]
  const mistakes = [
    ['{ backoff: "1 second" }', "Type 'string' is not assignable to type 'Schedule<"],
    ["{ times: 3 }", "'times' does not exist in type 'Input<"],
    ["{ retryOn: (error) => error.length > 1, attemptTimeout: 5 }", "'attemptTimeout' does not exist in type 'Input<"]
  ] as const
  const cases = pipes.flatMap((pipe) =>
    mistakes.map(([options, says]) => ({ code: pipe.replace("OPTIONS", options), says }))
  )
  const header = `
    import { Retry } from "@reprise/core"
    import { Effect, type Layer, type Stream } from "effect"
    declare const effect: Effect.Effect<number, string>
    declare const stream: Stream.Stream<number, string>
    declare const layer: Layer.Layer<number, string>
  `
  const files = Object.fromEntries(cases.map(({ code }, index) => [`${index}.ts`, header + code]))
  const messages = compile("mistakes", ["*.ts"], files).output.split(/^(?=\S)/m)
  for (const [index, { code, says }] of cases.entries()) {
    const first = messages.find((message) => message.includes(`/${index}.ts(`))
    expect(first, code).toContain(says)
  }
})

it("the examples, benchmarks, playground and scripts compile", () => {
  expect(compile("programs", ["../../examples", "../../bench", "../../playground", "../../scripts"])).toMatchObject(
    clean
  )
})
