import { expect, it } from "@effect/vitest"
import { Backoff, Classifier, Jitter, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { ConfigProvider, Effect } from "effect"

const load = (env, base?, prefix = "RETRY") =>
  Policy.config(prefix, base).pipe(Effect.provide(ConfigProvider.layer(ConfigProvider.fromEnv({ env }))))
const text = (env, base?, prefix?) => String(Effect.runSync(load(env, base, prefix)))
const errorOf = (env) => Effect.runSync(Effect.flip(load(env)))

it("keeps the base when values are unset or empty", () => {
  const base = Policy.transient({ name: "pay", attempts: 5 }).pipe(Policy.deadline(900))
  expect(text({ RETRY_ATTEMPTS: "", RETRY_BASE: "  " }, base)).toBe(String(base))
  expect(text({})).toBe(String(Policy.make()))
})

it("replaces the limits, and does not start to retry a timeout", () => {
  const build = (attempts, timeout, deadline) =>
    Policy.make({ attempts }).pipe(Policy.attemptTimeout(timeout, { retry: false }), Policy.deadline(deadline))
  const env = { RETRY_ATTEMPTS: " 7 ", RETRY_TIMEOUT: "2s", RETRY_DEADLINE: "9s" }
  expect(text(env, build(2, 1, 1))).toBe(String(build(7, 2000, 9000)))
})

it.each([
  ["200ms", "200ms"],
  ["200 millis", "200ms"],
  [" 30S\r", "30s"],
  ["0.5 Seconds", "500ms"],
  [".5sec", "500ms"],
  ["5m", "5m"],
  ["5 mins", "5m"],
  ["3h", "3h"],
  ["1 day", "24h"]
])("reads %j", (typed, shown) => expect(text({ RETRY_TIMEOUT: typed })).toContain(`attempt timeout ${shown}`))

it.each([
  [{ RETRY_BASE: "1s", RETRY_CAP: "1s", RETRY_JITTER: "Full" }, "1s (factor 2), capped at 1s, full jitter"],
  [{ RETRY_JITTER: "none" }, "100ms (factor 2), capped at 30s"],
  [{ RETRY_BASE: "45s", RETRY_JITTER: "equal" }, "45s (factor 2), capped at 45s, equal jitter"],
  [{ RETRY_CAP: "50ms" }, "50ms (factor 2), capped at 50ms, equal jitter"]
])("makes a doubling backoff of %j", (env, wait) => expect(text(env).split("wait exponential ")[1]).toBe(wait))

const badDurations = ["0", "0s", "-1s", "200", "1,5s", "1.2.3s", "1m30s", "2 months", "ms", "Infinity"]
it.each([
  ...["0", "-1", "2.5", "three", "0x10"].map((value) => ["ATTEMPTS", value, "such as 5"]),
  ...["TIMEOUT", "DEADLINE", "BASE", "CAP"].flatMap((name) => badDurations.map((value) => [name, value, "200ms, 30s"])),
  ["JITTER", "true", "none, equal or full"]
])("refuses %s=%s", (name, value, form) => {
  const error = errorOf({ [`RETRY_${name}`]: value })
  expect(error._tag).toBe("ConfigError")
  expect(error.message).toMatch(new RegExp(`RETRY_${name} must be .*${form}.*, but got "${value}"`))
})

it("reports every bad value at once, with a cap below the base", () => {
  expect(errorOf({ RETRY_ATTEMPTS: "0", RETRY_BASE: "2s", RETRY_CAP: "1s" }).message).toMatch(
    /RETRY_ATTEMPTS must .*\nRETRY_CAP must be at least RETRY_BASE, which is 2s, but got "1s"/
  )
})

it("takes a prefix of several words or with a last underscore, and refuses none", () => {
  for (const prefix of ["PAY_RETRY", "PAY_RETRY_"])
    expect(text({ PAY_RETRY_ATTEMPTS: "9" }, undefined, prefix)).toContain("9 attempts")
  expect(() => Policy.config("")).toThrow("the prefix of Policy.config must be a name")
})

it("reads from another provider", () => {
  const provider = ConfigProvider.fromUnknown({ RETRY: { ATTEMPTS: 9 } })
  expect(Effect.runSync(Effect.provide(Policy.config("RETRY"), ConfigProvider.layer(provider))).attempts).toBe(9)
})

const hinted = Backoff.hinted(Backoff.constant())
it.effect.each([
  { name: "transient", base: Policy.transient(), waits: [5000, 5000] },
  { name: "plain", base: {}, waits: [10, 20] },
  { name: "transient with its own backoff", base: Policy.transient({ backoff: Backoff.constant() }), waits: [10, 20] },
  { name: "hinted, then changed", base: { backoff: Jitter.full(hinted) }, waits: [5000, 5000] },
  { name: "hinted with a max", base: { backoff: Backoff.hinted(Backoff.constant(), { max: 1000 }) }, waits: [] },
  { name: "hinted by default", base: {}, defaults: { backoff: hinted }, waits: [5000, 5000] },
  {
    name: "hinted in one case",
    base: { backoff: Backoff.select([[Classifier.throttled, hinted]], Backoff.constant()) },
    waits: [5000, 5000]
  }
])("obeys the server's wait as its base does: $name", ({ base, defaults = {}, waits }) =>
  Effect.gen(function* () {
    const policy = yield* load({ RETRY_BASE: "10ms", RETRY_JITTER: "none" }, base)
    const run = Retry.run(Effect.fail({ status: 429, retryAfter: 5000 }), policy)
    expect((yield* TestRetry.trace(Effect.provide(run, Policy.defaults(defaults)))).waits).toEqual(waits)
  })
)

it.effect("a variable that would replace the base's schedule, and its limit, is refused", () =>
  Policy.config("RETRY", { schedule: Backoff.intervals([10]) }).pipe(
    Effect.provideService(ConfigProvider.ConfigProvider, ConfigProvider.fromEnv({ env: { RETRY_JITTER: "none" } })),
    Effect.flip,
    Effect.map(({ message }) => expect(message).toContain("RETRY_JITTER must be unset"))
  )
)
