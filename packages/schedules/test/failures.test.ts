// The rules of the classifiers by shape, and the families that no test has a real client for.
import { exec, execSync } from "node:child_process"
import { promisify } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier } from "@reprise/schedules"
import { Cause, Duration, Effect } from "effect"
import { CircuitBreaker, RateLimiter } from "effect/persistence"
import { waitsOf } from "./support.ts"

const error = (fields: object, message = "no") => Object.assign(new Error(message), fields)
const wrapped = (cause: unknown, depth: number): unknown =>
  depth === 0 ? cause : new Error("wrapper", { cause: wrapped(cause, depth - 1) })

const refused = error({ code: "ECONNREFUSED" })
const reset = error({ code: "ECONNRESET" })
const commitUnknown = error({ _tag: "CommitUnknownError", cause: reset })
const mongo = (fields: object) => error({ name: "MongoServerError", ...fields })
const prisma = (code: string) => error({ name: "PrismaClientKnownRequestError", code })

const circular = error({ code: "ECONNRESET" })
circular.cause = wrapped(circular, 2)
const endless = (): object => ({
  get cause() {
    return endless()
  }
})
const revoked = Proxy.revocable([], {})
revoked.revoke()
const throwing = new Proxy(() => {}, { get: () => JSON.parse("") })
const hostile = [revoked.proxy, throwing, Object.create(null), Symbol("no"), null, undefined, 503, endless()].flatMap(
  (value) => [value, ...["cause", "errors", "headers", "response", "code", "name"].map((key) => ({ [key]: value }))]
)

const cases = {
  unapplied: {
    "a refusal, deeply wrapped": wrapped(refused, 20),
    "a refusal at every address": new TypeError("fetch failed", { cause: new AggregateError([refused, refused]) }),
    "a 429 whose errors are mere details": error({ status: 429, errors: [{ message: "slow down" }] }),
    "MySQL's deadlock": error({ code: "ER_LOCK_DEADLOCK", errno: 1213, sqlState: "40001" }),
    "SQLite's extended busy code": error({ code: "SQLITE_BUSY_SNAPSHOT" }),
    "Prisma's conflict": prisma("P2034"),
    "Prisma's failure to start": error({ name: "PrismaClientInitializationError", errorCode: "P1001" }),
    "MongoDB's aborted transaction": mongo({ code: 112, errorLabels: ["TransientTransactionError"] }),
    "ioredis's LOADING": error({ name: "ReplyError" }, "LOADING Redis is loading the dataset in memory"),
    "Effect's open breaker": new CircuitBreaker.CircuitBreakerError({
      reason: new CircuitBreaker.CircuitOpen({ key: "k", retryAfter: Duration.seconds(1) })
    }),
    "Effect's rate limit": new RateLimiter.RateLimiterError({
      reason: new RateLimiter.RateLimitExceeded({ key: "k", retryAfter: Duration.seconds(1), limit: 1, remaining: 0 })
    })
  },
  transient: {
    "a reset in a cycle": circular,
    "a refusal and a reset": new AggregateError([refused, reset]),
    "a refusal and a vague failure": new AggregateError([refused, new TypeError("Failed to fetch")]),
    "a 503 caused by a refusal": error({ status: 503, cause: refused }),
    "Effect's timeout": new Cause.TimeoutError(),
    "an attempt's timeout": error({ _tag: "AttemptTimeoutError" }),
    "a deadline after a 429": error({ _tag: "DeadlineExceededError", cause: error({ status: 429 }) }),
    "MySQL's lost connection": error({ code: "PROTOCOL_CONNECTION_LOST" }),
    "Prisma's closed connection": prisma("P1017"),
    "MongoDB's election": mongo({ code: 189 }),
    "MongoDB's unknown commit": mongo({ errorLabels: ["TransientTransactionError", "UnknownTransactionCommitResult"] })
  },
  neither: {
    "a bug": new TypeError("x is not a function"),
    "a refusal and a bug": new AggregateError([refused, new TypeError("x is not a function")]),
    "an empty AggregateError": new AggregateError([]),
    "an abort caused by a reset": error({ name: "AbortError", cause: reset }),
    "a DOMException with gRPC's number": new DOMException("no", "NamespaceError"),
    "a message that is a name of Object's": new Error("constructor"),
    "someone else's SerializationError": error({ _tag: "SerializationError" }),
    "someone else's 40001": error({ code: "40001" }),
    "MySQL's duplicate": error({ code: "ER_DUP_ENTRY", errno: 1062 }),
    "Prisma's duplicate": prisma("P2002"),
    "MongoDB's duplicate": mongo({ code: 11000 }),
    "Redis's BUSYGROUP": error({ name: "ReplyError" }, "BUSYGROUP Consumer Group name already exists"),
    "an unknown commit": commitUnknown,
    "an unknown commit beneath a 503": error({ status: 503, cause: wrapped(commitUnknown, 5) }),
    "an unknown commit too deep to be read": error({ status: 429, cause: wrapped(commitUnknown, 500) })
  }
}

const verdicts = (failure: unknown) => [Classifier.transient(failure), Classifier.unapplied(failure)]

describe("transient and unapplied", () => {
  it.each(Object.entries(cases.unapplied))("both match %s", (_, failure) => {
    expect(verdicts(failure)).toEqual([true, true])
  })

  it.each(Object.entries(cases.transient))("only transient matches %s", (_, failure) => {
    expect(verdicts(failure)).toEqual([true, false])
  })

  it.each(Object.entries(cases.neither))("neither matches %s", (_, failure) => {
    expect(verdicts(failure)).toEqual([false, false])
  })

  it("a number alone is no one's code", () => {
    const codes = [4, 5, 6, 14, 189, 429, 503, 1213, 40001]
    expect(codes.filter((code) => Classifier.transient(error({ code, errno: code })))).toEqual([])
  })

  it("a command that fails or times out is not transient", async () => {
    await expect(promisify(exec)("exit 14")).rejects.not.toSatisfy(Classifier.transient)
    await expect(async () => execSync("exec sleep 5", { timeout: 10 })).rejects.not.toSatisfy(Classifier.transient)
  })

  it("they never throw", () => {
    expect(hostile.flatMap(verdicts)).not.toContain(true)
  })
})

describe("hinted", () => {
  const hintsOf = (failures: Array<unknown>, options?: Backoff.HintOptions) =>
    waitsOf(Backoff.hinted(Backoff.constant(1), options), failures)

  it.effect("reads headers in any case, unless the error has a retryAfter", () =>
    Effect.gen(function* () {
      const headers = { "RETRY-After": ["2"] }
      const failures = [{ headers }, wrapped({ response: { headers } }, 3), { headers, retryAfter: 50 }]
      expect(yield* hintsOf(failures)).toEqual([2000, 2000, 50])
    })
  )

  it.effect("reads a date against the schedule's clock", () =>
    Effect.gen(function* () {
      const failure = { headers: new Headers({ "retry-after": new Date(9000).toUTCString() }) }
      expect(yield* hintsOf([{ retryAfter: 4000 }, failure])).toEqual([4000, 5000])
    })
  )

  it.effect("applies its unit to bare numbers alone", () =>
    Effect.gen(function* () {
      const failures = [{ retryAfter: 30 }, { retryAfter: Duration.millis(30) }, { headers: { "retry-after": 3 } }]
      expect(yield* hintsOf(failures, { unit: "seconds" })).toEqual([30_000, 30, 3000])
      expect(yield* hintsOf(["2", "61"], { unit: "seconds", from: Number })).toEqual([2000])
    })
  )

  it.effect("finds no hint in what cannot be read", () =>
    Effect.gen(function* () {
      const failures = hostile.map((cause) => ({ cause }))
      expect(yield* hintsOf(failures)).toEqual(failures.map(() => 1))
    })
  )
})
