// Reads the built declarations. tsc writes them in a regular layout, so their indentation is enough to take them apart.
import { readFileSync } from "node:fs"
import { dirname, join } from "node:path"

/** A top-level declaration, or a member of one. */
export interface Declaration {
  readonly name: string
  /** The code, with the doc comments of its members. */
  readonly code: string
  /** The doc comment, up to any `@example`. */
  readonly description: string
  readonly example: string | undefined
}

/** Reads a file, by its path from the project's root. */
export const read = (path: string) => readFileSync(new URL(`../${path}`, import.meta.url), "utf8")

export const withoutComments = (text: string) => text.replace(/^ *\/\*\*.*?\*\/\n/gms, "")

/** A module's declarations. The types that it re-exports from a `public.ts` of the internals stand in their place. */
export const declarationsOf = (module: string) =>
  read(module)
    .replace(/^import type .*\/public\.ts";\n/gm, "")
    .replace(/^export type \{ (.*) \} from "(.*\/public)\.ts";\n/gm, (_, names: string, path: string) => {
      const declared = read(join(dirname(module), `${path}.d.ts`)).split(/^(?=\/\*\*|\/\/#)/m)
      const named = (name: string) => new RegExp(`^export (interface|type) ${name}\\b`, "m")
      return names.replace(/(\w+)(, )?/g, (__, name) => declared.find((text) => named(name).test(text))!)
    })

/** Finds each statement at one depth of indentation whose first line matches `start`, with the comment above it. */
const statementsOf = (text: string, indent: string, start: RegExp): Array<Declaration> => {
  const comment = String.raw`${indent}/\*\*((?:(?!\*/)[^])*)\*/\n`
  // A statement goes on through the lines that are indented further, and those that close a bracket.
  const statement = String.raw`${indent}([a-zA-Z].*(?:\n${indent}(?: {4}|[}\])]).*)*)`
  return Array.from(text.matchAll(new RegExp(`^(?:${comment})?${statement}`, "gm"))).flatMap(
    ([, doc = "", code = ""]) => {
      const name = start.exec(code)?.[1]
      const [description = "", example] = doc.replace(/^ *\* ?/gm, "").split("@example")
      return name === undefined ? [] : [{ name, code, description: description.trim(), example: example?.trim() }]
    }
  )
}

/** The constants, types and classes of a module, exported or not. */
export const topLevelOf = (module: string) =>
  statementsOf(declarationsOf(module), "", /^(?:export )?(?:declare )?(?:const|type|interface|class) (\w+)/)

/** The properties and methods of an interface, a class or an object type. */
export const membersOf = ({ code }: Declaration) =>
  statementsOf(code, "    ", /^(?!constructor)(?:readonly )?(\w+)\??[:(]/)

/** The modules that an entry point exports as namespaces. */
export const namespacesOf = (entry: string) => statementsOf(read(entry), "", /^export \* as (\w+)/)
