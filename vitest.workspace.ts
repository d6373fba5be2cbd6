import { globSync, readFileSync } from "node:fs"
import { join, sep } from "node:path"
import type { TestProjectConfiguration } from "vitest/config"

const root = import.meta.dirname

/** The files that replace a global, a timer or a module, or count what is collected. Each needs a worker of its own. */
const isolated = globSync(["packages/*/test/**/*.test.ts", "test/**/*.test.ts"], { cwd: root })
  .filter((file) => /\bvi\.(?!fn\b|waitFor\b)|--expose-gc/.test(readFileSync(join(root, file), "utf8")))
  .map((file) => file.replaceAll(sep, "/"))

/** The others share a worker's modules, because importing Effect afresh takes longer than most files' tests. */
const shared = { isolate: false, exclude: isolated }

/** The projects of `npm test`, which need no server and only the root's install. */
export const quick: Array<TestProjectConfiguration> = [
  { extends: true, test: { ...shared, name: "schedules", include: ["packages/schedules/test/**/*.test.ts"] } },
  { extends: true, test: { ...shared, name: "core", include: ["packages/core/test/**/*.test.ts"] } },
  { extends: true, test: { name: "isolated", include: isolated } },
  { extends: true, test: { ...shared, name: "project", include: ["test/**/*.test.ts"], testTimeout: 120_000 } }
]

/** Real clients, database servers, soak tests and simulations. They load the machine, so they run last, a file at a time. */
export const integration: TestProjectConfiguration = {
  extends: true,
  test: {
    name: "integration",
    include: ["integration/**/*.test.ts"],
    testTimeout: 120_000,
    maxWorkers: 1,
    sequence: { groupOrder: 1 }
  }
}
