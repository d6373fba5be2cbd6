// Errors that look safer, or more passing, than they are.
import { describe, expect, it } from "@effect/vitest"
import { Classifier } from "@reprise/schedules"

const error = (fields: object, message = "no") => Object.assign(new Error(message), fields)

describe("a deadlock in MySQL", () => {
  const deadlock = (sql: string) => error({ code: "ER_LOCK_DEADLOCK", sql })

  it.each([
    "UPDATE a SET n = 1;",
    "UPDATE a SET note = 'it\\'s; fine', `b;c` = \"d;e\" /* f; g */ -- h; i",
    "SET @n = 1; SELECT 1; UPDATE a SET n = @n",
    "START TRANSACTION; INSERT INTO a VALUES (1); UPDATE b SET n = 1; COMMIT;"
  ])("is unapplied in %s", (sql) => {
    expect(Classifier.unapplied(deadlock(sql))).toBe(true)
  })

  it.each([
    "INSERT INTO a VALUES ('x'); UPDATE b SET n = 'y'",
    "INSERT INTO a VALUES (1); BEGIN; UPDATE b SET n = 1; COMMIT",
    "begin; insert into a values (1); commit; update b set n = 1"
  ])("is only transient in %s", (sql) => {
    expect(Classifier.unapplied(deadlock(sql))).toBe(false)
    expect(Classifier.transient(deadlock(sql))).toBe(true)
  })
})

describe("a rate limit in Vercel's AI SDK", () => {
  const limited = (requestBodyValues: object) => error({ name: "AI_APICallError", statusCode: 429, requestBodyValues })
  const question = { role: "user", content: "hi" }
  const result = { role: "tool" }

  it.each([
    { messages: [...Array.from({ length: 100 }, () => question), result] },
    { input: [question, { type: "function_call_output" }] },
    { messages: [question, { role: "user", content: [{ type: "tool_result" }] }] },
    { contents: [{ role: "user", parts: [{ functionResponse: {} }] }] }
  ])("is only transient after a tool has run (%#)", (body) => {
    expect(Classifier.unapplied(limited(body))).toBe(false)
    expect(Classifier.transient(limited(body))).toBe(true)
  })

  it("is unapplied if the tool ran in an earlier turn", () => {
    expect(Classifier.unapplied(limited({ messages: [result, question] }))).toBe(true)
  })
})

it.each([
  error({}, "Checkout 12 - timeout expired"),
  error({}, "Waiting list - Queue limit reached."),
  error({ status: 400, code: "ABORTED" }),
  error({ status: 422, code: "idempotency_key_in_use" })
])("an application's error that resembles a client's is not retried (%#)", (failure) => {
  expect(Classifier.transient(failure)).toBe(false)
})
