import { expect, it } from "@effect/vitest"
import { buildSync } from "esbuild"
import { root } from "./support.ts"

/** The files of Effect's configuration and schemas in a program's bundle. */
const bundled = (contents: string) => {
  const built = buildSync({ stdin: { contents, resolveDir: root }, bundle: true, format: "esm", write: false })
  return [...new Set(built.outputFiles[0]?.text.match(/(?<=effect\/dist\/)(Config|Schema)\w*(?=\.js)/g))]
}

it("Policy.config never bundles Schema, and costs nothing by module unless it is called", () => {
  const byModule = 'import * as Policy from "@reprise/core/Policy"'
  expect(bundled(`${byModule}; console.log(Policy.make())`)).toEqual([])
  expect(bundled(`${byModule}; console.log(Policy.config("RETRY"))`)).toEqual(["ConfigProvider"])
  expect(bundled('import { Policy } from "@reprise/core"; console.log(Policy)')).toEqual(["ConfigProvider"])
})
