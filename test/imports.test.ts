import { expect, it } from "@effect/vitest"
import { byModule, esbuildBundles } from "../bench/size.ts"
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

it("every public module can be imported by itself, and is the one that its entry point exports", () => {
  const { output, status } = node([
    "--input-type=module",
    "--eval",
    `import assert from "node:assert/strict"
     for (const entry of ["core", "core/http", "core/sql", "core/redis", "core/testing", "schedules"]) {
       const home = "@reprise/" + entry.split("/")[0]
       for (const [name, exported] of Object.entries(await import("@reprise/" + entry))) {
         if (name.endsWith("Error")) assert.equal((await import(home + "/Errors"))[name], exported)
         else assert.deepEqual({ ...(await import(home + "/" + name)) }, { ...exported })
         console.log(name)
       }
     }`
  ])
  expect(status, output).toBe(0)
  expect(output).toMatch(/^Retry$.*^HttpRetry$.*^CommitUnknownError$.*^TestRetry$/ms)
})

it("imported by module, a plain policy and Retry.run add at most 11.5 kB to an esbuild bundle", () => {
  const sizes = esbuildBundles(byModule)
  expect(sizes["Retry.run"] - sizes["Effect.retry"]).toBeLessThanOrEqual(11_500)
})
