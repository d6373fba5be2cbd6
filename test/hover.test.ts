// What the build's last step, scripts/hover.js, does to the declarations.
import { readFileSync } from "node:fs"
import { SourceMap } from "node:module"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { root } from "./support.ts"

const read = (path: string) => readFileSync(join(root, "packages/core", path), "utf8")

it("each signature of a runner has the runner's example, once", () => {
  const [, signatures = ""] = /^export declare const run:(.*?)^\};/ms.exec(read("dist/Retry.d.ts")) ?? []
  expect(signatures.match(/@example|^ {4}</gm)).toEqual(["@example", "    <", "@example", "    <"])
})

it("a declaration below the copied comments still leads to its source", () => {
  const line = read("dist/Retry.d.ts")
    .split("\n")
    .findIndex((text) => text.startsWith("export declare const stream:"))
  const entry = new SourceMap(JSON.parse(read("dist/Retry.d.ts.map"))).findEntry(line, 0)
  const source = read("src/Retry.ts").split("\n")
  expect(entry).toMatchObject({ originalLine: source.findIndex((text) => text.startsWith("export const stream:")) })
})
