import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { root } from "./support.ts"

const [top, core, schedules] = [".", "packages/core", "packages/schedules"].map((folder) =>
  JSON.parse(readFileSync(join(root, folder, "package.json"), "utf8"))
)

it("the root, which is what git installs, is the same package as packages/core", () => {
  const moved = JSON.parse(JSON.stringify(core.exports).replaceAll("./dist/", "./packages/core/dist/"))
  // The code is in packages/core, and the manual is at the root.
  const files = core.files.map((file: string) => (["dist", "src"].includes(file) ? `packages/core/${file}` : file))
  expect(top).toMatchObject({ ...core, files, exports: moved, scripts: { prepare: "npm run build" } })
  expect(top.exports).toEqual(moved)
  expect(top.bundleDependencies).toEqual(Object.keys(core.dependencies))
})

it("core needs exactly this version of schedules, and both need only effect", () => {
  expect(core.dependencies).toEqual({ "@reprise/schedules": schedules.version })
  expect(schedules.dependencies).toBeUndefined()
  expect(Object.keys(core.peerDependencies)).toEqual(["effect"])
  expect(schedules.peerDependencies).toEqual(core.peerDependencies)
})

it("both packages and the lock file have one version", () => {
  const { packages } = JSON.parse(readFileSync(join(root, "package-lock.json"), "utf8"))
  for (const manifest of [schedules, packages[""], packages["packages/core"], packages["packages/schedules"]]) {
    expect(manifest.version).toBe(core.version)
  }
})
