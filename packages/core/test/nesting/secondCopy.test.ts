// A run and a request inside it may come from different copies of the package.
import { describe, expect, it, vi } from "@effect/vitest"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"
import { hungFetch, promiseRun, timed } from "./outcomes.ts"

vi.resetModules()
const other = await import("@reprise/core/http")

describe.each([
  ["at once", false],
  ["after an await", true]
])("a timed Promise run that gives its signal %s to another copy's fetch", (_, isLate) => {
  it.effect.each([
    ["sends a hung POST once", "POST", 1],
    ["retries a hung GET", "GET", 3]
  ] as const)("%s", ([, method, expected]) =>
    Effect.gen(function* () {
      expect(other.HttpRetry.fetch).not.toBe(HttpRetry.fetch)
      let requests = 0
      const send = other.HttpRetry.fetch({}, { fetch: (url, init) => (requests++, hungFetch(url, init)) })
      const call = async (signal: AbortSignal) => {
        if (isLate) await Promise.resolve()
        return send("https://orders.test", { method, signal })
      }
      yield* TestRetry.trace(promiseRun(call, timed(150)))
      expect(requests).toBe(expected)
    })
  )
})
