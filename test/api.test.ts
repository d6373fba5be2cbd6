// Holds the built declarations against the record in api/ and the reference in docs/api. `npm run api` rewrites both.
import { readdirSync } from "node:fs"
import { dirname, join } from "node:path"
import { describe, expect, it } from "@effect/vitest"
import { declarationsOf, read, withoutComments } from "../scripts/declarations.ts"
import { referencePages } from "../scripts/reference.ts"
import { root } from "./support.ts"

const entries = ["core", "schedules"].flatMap((name) =>
  Object.entries<{ types?: string }>(JSON.parse(read(`packages/${name}/package.json`)).exports).flatMap(
    ([subpath, { types }]) =>
      // A module that is imported by itself is recorded with the entry point that exports it.
      types && !/^\.\/(internal|[A-Z])/.test(subpath)
        ? [{ name: join(name, subpath), file: join("packages", name, types) }]
        : []
  )
)

/** An entry point's declarations, and those of each module that it exports. */
const modulesOf = (file: string) => [
  file,
  ...Array.from(read(file).matchAll(/^export .* from "(\..*)\.ts"/gm), ([, path]) =>
    join(dirname(file), `${path}.d.ts`)
  )
]

describe.each(entries)("@reprise/$name", ({ file, name }) => {
  const modules = modulesOf(file)
  const record = modules
    .map(
      (module) => `// ${module}\n${withoutComments(declarationsOf(module)).replace(/\/\/# sourceMappingURL.*\n?/, "")}`
    )
    .join("\n")

  it("has the recorded types", () => expect(record).toMatchFileSnapshot(`../api/${name.replace("/", "-")}.txt`))

  it("has no `any`, and no type from the internals", () => {
    // The base class that `Data.TaggedError` makes has an `any` of Effect's own, in a constraint.
    expect(record.replace(/^declare const \w+_base: .*/gm, "")).not.toMatch(/\bany\b|\/internal/)
  })

  it("has a doc comment on every export", () => {
    const bare = modules
      .slice(1)
      .flatMap((module) => declarationsOf(module).match(/(?<!\*\/\n)^export (?!\{\}).*/gm) ?? [])
    expect(bare).toEqual([])
  })
})

describe("the API reference", () => {
  const pages = referencePages()

  it.each(Object.keys(pages))("%s is current", (name) => expect(pages[name]).toMatchFileSnapshot(`../docs/api/${name}`))

  it("has no page left over", () => {
    expect(readdirSync(join(root, "docs/api")).filter((name) => !(name in pages))).toEqual([])
  })

  it("lists every export of every module that can be imported by itself", () => {
    const subpaths = Object.keys(JSON.parse(read("packages/core/package.json")).exports)
    const names = subpaths.filter((subpath) => /^\.\/[A-Z]/.test(subpath)).map((subpath) => subpath.slice(2))
    expect(Object.keys(pages).toSorted()).toEqual([...names, "README"].map((name) => `${name}.md`).toSorted())
    for (const name of names) {
      const owner = read(`packages/core/dist/${name}.d.ts`).startsWith("export * from") ? "schedules" : "core"
      const exported = declarationsOf(`packages/${owner}/dist/${name}.d.ts`).match(/^export (?!\{\})/gm)!
      expect(pages["README.md"]!.split(`(${name}.md#`).length - 1, name).toBe(exported.length)
    }
  })

  it("shows none of the types that only guide inference", () => {
    expect(Object.values(pages).join("\n")).not.toMatch(/Mistaken|this: never|NoInfer|\[EP\]|\b[XR]B\b|~inference/)
  })
})
