// Holds the built declarations against the record in api/. `npm run api` rewrites that record.
import { readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { describe, expect, it } from "@effect/vitest"
import { root } from "./support.ts"

const read = (path: string) => readFileSync(join(root, path), "utf8")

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

const withoutComments = (text: string) => text.replace(/^ *\/\*\*.*?\*\/\n/gms, "")

/** A module's declarations. The types that it hands on from a `public.ts` of the internals stand in their place. */
const declarationsOf = (module: string) =>
  read(module)
    .replace(/^import type .*\/public\.ts";\n/gm, "")
    .replace(/^export type \{ (.*) \} from "(.*\/public)\.ts";\n/gm, (_, names: string, path: string) => {
      const declared = read(join(dirname(module), `${path}.d.ts`)).split(/^(?=\/\*\*|\/\/#)/m)
      const named = (name: string) => new RegExp(`^export (interface|type) ${name}\\b`, "m")
      return names.replace(/(\w+)(, )?/g, (__, name) => declared.find((text) => named(name).test(text))!)
    })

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
