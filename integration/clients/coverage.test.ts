// Each group checks its own lines of the table in this folder's README. These tests check the table as a whole.
import { expect, it } from "@effect/vitest"
import { readdirSync, readFileSync } from "node:fs"
import { readCoverage } from "./coverage.ts"

it("at most 2% of all errors are missed", () => {
  const total = (column: "errors" | "missed") => readCoverage().reduce((sum, line) => sum + line[column], 0)
  expect(total("missed") / total("errors")).toBeLessThanOrEqual(0.02)
})

it("this folder's README lists only groups that the suite has", () => {
  const sources = readdirSync(import.meta.dirname, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".test.ts"))
    .map((name) => readFileSync(`${import.meta.dirname}/${name}`, "utf8"))
  const groups = sources.flatMap((source) => [...source.matchAll(/testRows\(\s*"([^"]+)"/g)].map((match) => match[1]))
  expect(new Set(readCoverage().map((line) => line.group))).toEqual(new Set(groups))
})
