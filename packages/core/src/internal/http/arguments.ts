// Copies the arguments of a `fetch` call, reading them as `fetch` does, because the caller may change them before a
// retry.
import { hasProperty } from "effect/Predicate"
import { isOneShot, type Replay, replayOf, snapshot } from "./replay.ts"
import type { Sending } from "./unsent.ts"

/** The first argument of `fetch`. */
export type Input = RequestInfo | URL

// Checked by shape, because another implementation of `fetch` has its own classes.
const isRequest = (input: unknown): input is Request => hasProperty(input, "url") && hasProperty(input, "method")

/** The options of the Fetch standard. */
const members =
  "method headers body referrer referrerPolicy mode credentials cache redirect integrity keepalive signal duplex priority".split(
    " "
  )

/** The names of an object's options, with those that it inherits or has as getters, since `fetch` reads them too. */
const namesIn = (init: object): Set<string | symbol> => {
  const names = new Set<string | symbol>(members)
  for (let owner = init; owner && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const name of Reflect.ownKeys(owner)) {
      if (owner === init || (typeof name === "string" && name !== "constructor" && name !== "__proto__"))
        names.add(name)
    }
  }
  return names
}

const copyHeaders = (headers: HeadersInit): HeadersInit => {
  // Keep an array or a record as it is, because `Headers` would lower-case the names.
  if (Array.isArray(headers)) return headers.map((pair) => (Array.isArray(pair) ? [...pair] : pair))
  return Symbol.iterator in headers ? new Headers(headers) : { ...headers }
}

/** Sets a header in an attempt's own arguments, and keeps the case of the other names. `name` is in lower case. */
export const setHeader = ([input, init]: [Input, RequestInit], name: string, value: string): void => {
  const given = init.headers ?? (isRequest(input) ? input.headers : {})
  const isOther = ([key]: [string, string]): boolean => key.toLowerCase() !== name
  if (Array.isArray(given)) {
    init.headers = [...given.filter(isOther), [name, value]]
  } else if (Symbol.iterator in given) {
    init.headers = new Headers(given)
    init.headers.set(name, value)
  } else {
    init.headers = { ...Object.fromEntries(Object.entries(given).filter(isOther)), [name]: value }
  }
}

const copyInit = (given: RequestInit | null | undefined): RequestInit => {
  const init: RequestInit = {}
  if (given === undefined || given === null) return init
  for (const name of namesIn(given)) {
    const value: unknown = Reflect.get(given, name)
    if (value !== undefined || Object.hasOwn(given, name)) Reflect.set(init, name, value)
  }
  if (init.signal && typeof init.signal.aborted !== "boolean") throw new TypeError("signal is not an AbortSignal")
  if (init.headers) init.headers = copyHeaders(init.headers)
  if (init.body) init.body = snapshot(init.body)
  return init
}

/** Resolves a URL as `fetch` does. In a browser, a relative one is resolved against the page. */
const resolve = (url: string): URL | undefined => {
  try {
    return new URL(URL.canParse(url) ? url : new Request(url).url)
  } catch {
    return undefined
  }
}

/** A call of `fetch` that can be made again. */
export interface Arguments extends Sending {
  /** The arguments for an attempt, with the signal to use. */
  readonly next: (signal: AbortSignal | undefined) => [Input, RequestInit]
}

const read = (input: Input, given: RequestInit | undefined): Arguments | Promise<Arguments> => {
  const init = copyInit(given)
  if (!isRequest(input)) return argumentsOf(input instanceof URL ? new URL(input) : input, init, undefined)
  // Passing any `init`, even one with only our signal, would reset the Request's referrer, so carry it over.
  if (Object.values(init).every((value) => value === undefined) && input.referrer !== undefined) {
    Object.assign(init, { referrer: input.referrer, referrerPolicy: input.referrerPolicy })
  }
  const replay = replayOf(input, init)
  if (replay instanceof Promise) return replay.then((ready) => argumentsOf(input, init, ready))
  return argumentsOf(input, init, replay)
}

const argumentsOf = (input: Input, init: RequestInit, replay: Replay | undefined): Arguments => {
  const request = isRequest(input) ? input : undefined
  const url = isRequest(input) ? input.url : String(input)
  const method = `${init.method ?? request?.method ?? "GET"}`.toUpperCase()
  const given = init.headers ?? request?.headers
  return {
    head: { method, url, headers: given ? Object.fromEntries(new Headers(given)) : {} },
    url: () => resolve(url),
    isReplayable: () => !isOneShot(init.body) && (replay?.isReplayable() ?? true),
    mayRedirect: (init.redirect ?? request?.redirect ?? "follow") === "follow",
    signal: (init.signal === undefined ? request?.signal : init.signal) ?? undefined,
    next: (signal) => {
      // Give each attempt its own copy, because the wrapped `fetch` may modify what it is given.
      const own = { ...init }
      if (init.headers) own.headers = copyHeaders(init.headers)
      if (signal) own.signal = signal
      return [replay?.next() ?? input, own]
    }
  }
}

/**
 * Reads the arguments, or returns `undefined` if they are malformed. It is asynchronous only to read a Request's body.
 */
export const readArguments = (input: Input, init: RequestInit | undefined): ReturnType<typeof read> | undefined => {
  try {
    return read(input, init)
  } catch {
    return undefined
  }
}
