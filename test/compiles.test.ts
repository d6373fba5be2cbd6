import { globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { basename, join } from "node:path"
import { expect, it } from "@effect/vitest"
import { node, root } from "./support.ts"

/** Compiles files against the built packages, with the project's strict options. */
const compile = (name: string, include: Array<string>, files: Record<string, string> = {}) => {
  const folder = join(root, ".scratch", name)
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder, { recursive: true })
  const config = { extends: "../../tsconfig.json", compilerOptions: { noUnusedLocals: false }, include }
  for (const [file, text] of Object.entries({ ...files, "tsconfig.json": JSON.stringify(config) })) {
    writeFileSync(join(folder, file), text)
  }
  return node(["node_modules/typescript/bin/tsc", "-p", folder])
}

const clean = { status: 0, output: "" }

it("the type tests hold", () => {
  expect(compile("types", ["../../packages/core/test/types"])).toMatchObject(clean)
})

it("the examples, benchmarks and scripts compile", () => {
  expect(compile("programs", ["../../examples", "../../bench", "../../scripts"])).toMatchObject(clean)
})

it("every TypeScript snippet in the docs compiles", () => {
  // The snippets of a page are one module, so a later one can use what an earlier one declared.
  const pages = globSync(["*.md", "docs/*.md"], { cwd: root }).map((page) => {
    const snippets = readFileSync(join(root, page), "utf8").matchAll(/^```(?:ts|typescript)\n(.*?)^```/gms)
    return [`${basename(page, ".md")}.ts`, Array.from(snippets, (match) => match[1]).join("\n")] as const
  })
  const files = Object.fromEntries(pages)
  expect(files["README.ts"]).toContain("Retry.run")
  expect(compile("docs", ["*.ts"], files)).toMatchObject(clean)
})
