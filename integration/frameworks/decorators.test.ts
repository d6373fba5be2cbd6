import { describe, expect, it } from "@effect/vitest"
import { transformSync } from "esbuild"
import { integration, node } from "../../test/support.ts"

// A program of its own, as one file cannot have both kinds of decorator, and reflect-metadata changes a global.
const program = `
import "reflect-metadata"
import { Backoff, Retry } from "@reprise/core"
import { Effect } from "effect"

const policy = { backoff: Backoff.constant(0) }
// As NestJS does, it marks the method's function.
const Route = (path) => (method, _, descriptor) => { Reflect.defineMetadata("path", path, descriptor?.value ?? method) }

class Service {
  calls = 0
  third(value) {
    if (++this.calls % 3 !== 0) throw new Error("not yet")
    return value + this.calls
  }
  @Route("/above") @Retry.method(policy) async above(value) { return this.third(value) }
  @Retry.method(policy) @Route("/below") below(value) { return Effect.try(() => this.third(value)) }
  @Route("/syncAbove") @Retry.methodSync(policy) syncAbove(value) { return this.third(value) }
  @Retry.methodSync(policy) @Route("/syncBelow") syncBelow(value) { return this.third(value) }
  @Retry.methodSync(policy) static shared(service) { return service.third(this.name) }
}

const service = new Service()
const results = [
  await service.above("a"),
  await Effect.runPromise(service.below("b")),
  service.syncAbove("c"),
  service.syncBelow("d"),
  Service.shared(service)
]
const methods = [service.above, service.below, service.syncAbove, service.syncBelow]
let refusal
try {
  class Wrong { @Retry.method() field = async () => 1 }
} catch (error) {
  refusal = String(error)
}
console.log(JSON.stringify({
  results,
  refusal,
  names: methods.map((method) => method.name),
  paths: methods.map((method) => Reflect.getMetadata("path", method))
}))
`

describe.each([false, true])("with experimentalDecorators %s", (experimentalDecorators) => {
  const tsconfigRaw = { compilerOptions: { experimentalDecorators } }
  const { code } = transformSync(program, { loader: "ts", target: "es2022", tsconfigRaw })
  const seen = () => {
    const { status, stdout, output } = node(["--input-type=module", "--eval", code], {}, integration)
    expect(status, output).toBe(0)
    return JSON.parse(stdout)
  }

  it("a method is retried with its own `this` and arguments", () => {
    expect(seen().results).toEqual(["a3", "b6", "c9", "d12", expect.stringMatching(/Service15$/)])
  })

  it("a method keeps its name and metadata, in either order of decorators", () => {
    expect(seen()).toMatchObject({
      names: ["above", "below", "syncAbove", "syncBelow"],
      paths: ["/above", "/below", "/syncAbove", "/syncBelow"]
    })
  })

  it("a field is refused", () => {
    expect(seen().refusal).toMatch(/^TypeError: .*for methods only/)
  })
})
