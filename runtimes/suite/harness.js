// The least that a test needs, in code that every runtime has. `run.js` writes `place.js`.
import { origin } from "./place.js"

const tests = []
const bareFetch = globalThis.fetch

/** `body` is given `apart`, which calls a function as a request of its own where a runtime has such a thing. */
export const test = (name, body) => void tests.push({ name, body })

export const sleep = (millis) => new Promise((resolve) => setTimeout(resolve, millis))

const isObject = (value) => typeof value === "object" && value !== null

const differences = (actual, expected, path) => {
  if (isObject(actual) && isObject(expected)) {
    const keys = Object.keys({ ...actual, ...expected })
    return keys.flatMap((key) => differences(actual[key], expected[key], `${path}.${key}`))
  }
  return actual === expected ? [] : [`${path} is ${JSON.stringify(actual)}, not ${JSON.stringify(expected)}`]
}

export const isEqual = (actual, expected) => differences(actual, expected, "it").length === 0

/** Asserts that plain data is equal. */
export const equal = (actual, expected) => {
  const found = differences(actual, expected, "it")
  if (found.length > 0) throw new Error(found.join("; "))
}

/** What a promise rejects with. */
export const rejection = (promise) =>
  promise.then(
    () => Promise.reject(new Error("expected a rejection")),
    (error) => error
  )

/** A URL that answers with these steps, and what it has been sent. */
export const script = (...steps) => {
  const id = crypto.randomUUID()
  const path = `/script/${id}/${steps.join()}`
  return { path, url: origin + path, seen: async () => (await bareFetch(`${origin}/seen/${id}`)).json() }
}

const failureOf = async (work) => {
  let timer
  const hung = new Promise((_, reject) => (timer = setTimeout(() => reject(new Error("it hung")), 10_000)))
  try {
    await Promise.race([work(), hung])
  } catch (error) {
    return String(error)
  } finally {
    clearTimeout(timer)
  }
}

/** Runs the tests in turn, and sends the results to the server. */
export const runAll = async (apart = (work) => work()) => {
  const results = []
  // Node has no such listener: it exits, which fails the run too.
  globalThis.addEventListener?.("unhandledrejection", ({ reason }) => {
    results.push({ name: "no rejection is left unhandled", failure: String(reason) })
  })
  for (const { body, name } of tests) {
    results.push({ name, failure: await failureOf(() => apart(() => body(apart))) })
  }
  await bareFetch(`${origin}/report`, { method: "POST", body: JSON.stringify(results) })
}
