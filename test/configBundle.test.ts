import { expect, it } from "@effect/vitest"
import { buildSync } from "esbuild"
import { root } from "./support.ts"

const bundle = (call: string) => {
  const contents = `import * as Policy from "@reprise/core/Policy"; console.log(Policy.${call})`
  return buildSync({ stdin: { contents, resolveDir: root }, bundle: true, format: "esm", write: false }).outputFiles[0]
    ?.text
}

it("imported by module, only a program that calls Policy.config bundles Config and Schema", () => {
  const heavy = /effect\/dist\/(Config|Schema)\w*\.js/
  expect(heavy.test(bundle('config("RETRY")') ?? "")).toBe(true)
  expect(bundle("make()")).not.toMatch(heavy)
})
