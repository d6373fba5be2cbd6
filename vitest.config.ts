// Every test, with the coverage floor over all the source. `npm test` uses vitest.quick.config.ts.
import { availableParallelism } from "node:os"
import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"
import { integration, quick } from "./vitest.workspace.ts"

const packages = fileURLToPath(new URL("packages", import.meta.url))

export default defineConfig({
  // Node cannot parse decorators, and they are lowered only for a target that lacks them.
  esbuild: { target: "es2022" },
  // Tests import the packages by name, as users do, and get the source.
  resolve: {
    alias: [
      { find: "@reprise/schedules/internal", replacement: `${packages}/schedules/src/internal/index.ts` },
      { find: /^@reprise\/(\w+)\/(\w+)$/, replacement: `${packages}/$1/src/$2.ts` },
      { find: /^@reprise\/(\w+)$/, replacement: `${packages}/$1/src/index.ts` }
    ]
  },
  test: {
    projects: [...quick, integration],
    // The default leaves a core free, which on two cores is half the machine.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    testTimeout: 60_000,
    coverage: { include: ["packages/*/src/**"], reporter: ["text"], thresholds: { lines: 95 } }
  }
})
