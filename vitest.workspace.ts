import type { TestProjectConfiguration } from "vitest/config"

/** The test projects. vitest 5 does not read this file by itself, so `vitest.config.ts` imports it. */
export const projects: Array<TestProjectConfiguration> = [
  { extends: true, test: { name: "schedules", include: ["packages/schedules/test/**/*.test.ts"] } },
  { extends: true, test: { name: "core", include: ["packages/core/test/**/*.test.ts"] } },
  { extends: true, test: { name: "project", include: ["test/**/*.test.ts"], testTimeout: 120_000 } },
  { extends: true, test: { name: "integration", include: ["integration/**/*.test.ts"] } }
]
