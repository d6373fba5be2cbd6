// `npm test`: the tests that need no server, with the coverage floor over the source that they can reach.
import { defineConfig } from "vitest/config"
import all from "./vitest.config.ts"
import { quick } from "./vitest.workspace.ts"

const needsServer = ["internal/{redis,sql}/**", "{RedisBudget,SqlRetry,redis,sql}.ts"]

export default defineConfig({
  ...all,
  test: {
    ...all.test,
    projects: quick,
    coverage: { ...all.test?.coverage, exclude: needsServer.map((files) => `packages/core/src/${files}`) }
  }
})
