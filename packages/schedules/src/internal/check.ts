// Checks of options. Each returns the value, or throws an error that names the option, the value and what is allowed.
import * as Duration from "effect/Duration"
import { format } from "effect/Formatter"
import { isPromiseLike } from "effect/Predicate"
import * as Schedule from "effect/Schedule"

/**
 * Returns a callback's result. If that is a Promise, its rejection is marked as handled so it cannot end the process.
 */
export const handled = <T>(answer: T): T => {
  if (isPromiseLike(answer)) answer.then(undefined, () => {})
  return answer
}

/** Throws for a bad setting. */
export const refuse = (option: string, value: unknown, allowed: string, Kind: ErrorConstructor = TypeError): never => {
  throw new Kind(`${option} must be ${allowed}, but got ${format(handled(value)).slice(0, 100)}`)
}

/** A number that passes `test`. */
export const number = (option: string, value: unknown, allowed: string, test: (n: number) => boolean): number =>
  typeof value !== "number"
    ? refuse(option, value, allowed)
    : test(value)
      ? value
      : refuse(option, value, allowed, RangeError)

/** A finite number from `min` up. */
export const atLeast = (option: string, value: unknown, min: number): number =>
  number(option, value, `a finite number of at least ${min}`, (n) => n >= min && n < Infinity)

/** A whole number from `min` up, or `Infinity`. */
export const count = (option: string, value: unknown, min: number): number =>
  number(option, value, `a whole number of at least ${min}, or Infinity`, (n) => n >= min && Math.floor(n) === n)

// Effect reads NaN, `{}` and a misspelt unit as zero, which would turn a typo into no wait.
const isWellFormed = (parts: object): boolean => {
  const given = Object.entries(parts).filter(([, amount]) => amount !== undefined)
  return (
    given.length > 0 &&
    given.every(
      ([unit, amount]) =>
        /^(\d|(week|day|hour|minute|(milli|micro|nano)?second)s)$/.test(unit) && Number.isFinite(amount)
    )
  )
}

/** The milliseconds in a `Duration.Input`, and `NaN` for anything else. */
export const toMillis = (value: unknown): number => {
  if (typeof value === "number") return value
  try {
    if (typeof handled(value) === "object" && !Duration.isDuration(value) && !isWellFormed(value ?? {})) return NaN
    // The cast is safe because the parser throws for anything else.
    return Duration.toMillis(value as Duration.Input)
  } catch {
    return NaN
  }
}

/** A duration that passes `test`, in milliseconds. */
export const duration = (option: string, value: unknown, kind: string, test: (millis: number) => boolean): number => {
  const millis = toMillis(value)
  if (test(millis)) return millis
  const Kind = Number.isNaN(millis) && typeof value !== "number" ? TypeError : RangeError
  return refuse(option, value, `${kind}, such as 250 (milliseconds) or "2 seconds"`, Kind)
}

/** A duration to wait for, which must be finite. */
export const wait = (option: string, value: unknown): number =>
  duration(option, value, "a finite duration of 0 or more", (millis) => millis >= 0 && millis < Infinity)

/** A duration that is an upper limit, which may be infinite. */
export const bound = (option: string, value: unknown): number =>
  duration(option, value, "a duration of 0 or more", (millis) => millis >= 0)

/** A duration above zero. */
export const positive = (option: string, value: unknown): number =>
  duration(option, value, "a duration above 0", (millis) => millis > 0)

/** A function. */
export const func = <F>(option: string, value: F): F =>
  typeof value === "function" ? value : refuse(option, value, "a function")

/** A string. */
export const string = (option: string, value: unknown): string =>
  typeof value === "string" ? value : refuse(option, value, "a string")

/** A Schedule. */
export const schedule = <S>(option: string, value: S): S =>
  Schedule.isSchedule(value) ? value : refuse(option, value, 'a Schedule, such as Backoff.constant("1 second")')

/** One of the `allowed` values. */
export const oneOf = <T>(option: string, value: T, allowed: ReadonlyArray<unknown>): T =>
  allowed.includes(value) ? value : refuse(option, value, `one of ${format(allowed)}`, RangeError)

/** A checked copy of an array, so that a later change to the original changes nothing. */
export const array = <T, U>(option: string, value: ReadonlyArray<T>, each: (option: string, item: T) => U): Array<U> =>
  Array.isArray(value)
    ? [...value].map((item: T, index) => each(`${option}[${index}]`, item))
    : refuse(option, value, "an array")

/** An object of options that has only `known` keys. */
export const options = <O>(owner: string, value: O, known: ReadonlyArray<string>): O => {
  if (typeof value !== "object" || value === null || Array.isArray(value))
    refuse(owner, value, "given an object of options")
  for (const key in value) {
    if (!known.includes(key) && value[key] !== undefined) {
      throw new TypeError(`${owner} has no option ${format(key)}; its options are ${known.join(", ")}`)
    }
  }
  return value
}
