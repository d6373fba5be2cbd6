import { mkdirSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { node, root } from "./support.ts"

/** Compiles files against the built packages and those that `install` has, with the project's strict options. */
export const compilerIn =
  (install: string) =>
  (name: string, include: Array<string>, files: Record<string, string> = {}, options = {}) => {
    const folder = join(install, ".scratch", name)
    rmSync(folder, { recursive: true, force: true })
    mkdirSync(folder, { recursive: true })
    const config = {
      extends: join(root, "tsconfig.json"),
      compilerOptions: { noUnusedLocals: false, ...options },
      include
    }
    for (const [file, text] of Object.entries({ ...files, "tsconfig.json": JSON.stringify(config) })) {
      writeFileSync(join(folder, file), text)
    }
    return node(["node_modules/typescript/bin/tsc", "-p", folder])
  }

/** The result of a compilation with no message. */
export const clean = { status: 0, output: "" }
