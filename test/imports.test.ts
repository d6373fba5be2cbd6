import { expect, it } from "@effect/vitest"
import { node } from "./support.ts"

const importing = (specifier: string) =>
  node([
    "--input-type=module",
    "--eval",
    `import { registerHooks } from "node:module"
     registerHooks({ load: (url, context, next) => (console.log(url), next(url, context)) })
     await import(${JSON.stringify(specifier)})`
  ])

const unstable = /effect\/dist\/(http|sql|persistence|workflow|cluster|testing)\//

it("the main entry point loads none of Effect's unstable modules, and no other entry point", () => {
  const { status, stdout } = importing("@reprise/core")
  expect(status).toBe(0)
  expect(stdout).toContain("internal/engine/loop.js")
  expect(stdout).not.toMatch(unstable)
  expect(stdout).not.toMatch(/HttpRetry|SqlRetry|RedisBudget|TestRetry/)
  expect(importing("@reprise/core/http").stdout).toMatch(unstable)
})

it("the internals are closed", () => {
  expect(importing("@reprise/core/internal/engine").output).toContain("ERR_PACKAGE_PATH_NOT_EXPORTED")
})
