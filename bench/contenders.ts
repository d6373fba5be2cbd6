// One policy, as each library says it: 6 attempts, an error predicate, and exponential waits that are capped and jittered.
import { Backoff, Jitter, Monitor, Policy, Retry } from "@reprise/core"
import { ExponentialBackoff, halfJitterGenerator, handleWhen, retry } from "cockatiel"
import { Duration, Effect, Schedule } from "effect"
import pRetry from "p-retry"

/** The failure of every case. It is made once, so that no case measures the capture of a stack. */
export const unavailable = Object.assign(new Error("unavailable"), { status: 503 })

const isTransient = (error: unknown): boolean => (error as typeof unavailable).status >= 500

/** Puts retries around an Effect. */
export type EffectRetrier = <A>(effect: Effect.Effect<A, Error>) => Effect.Effect<A, Error>

/** Puts retries around a function that returns a Promise. */
export type PromiseRetrier = <A>(fn: () => Promise<A>) => Promise<A>

/** Each library's settings. The waits start at `base` milliseconds. */
export const settings = (base = 100, attempts = 6) => {
  const cap = base * 50
  const backoff = Backoff.exponential(base).pipe(Backoff.capped(cap), Jitter.equal)
  const policy = Policy.make({ attempts, backoff, retryOn: isTransient })

  // The way that Effect's own guide caps and jitters a schedule.
  const usual = Schedule.min([Schedule.exponential(base), Schedule.spaced(cap)]).pipe(
    Schedule.jittered,
    Schedule.upTo({ times: attempts - 1 }),
    Schedule.while(({ input }) => isTransient(input))
  )
  // The same with two combinators in place of five.
  const lean = Schedule.exponential(base).pipe(
    Schedule.modifyDelay(({ duration }) =>
      Effect.succeed(Math.min(Duration.toMillis(duration), cap) * (0.8 + 0.4 * Math.random()))
    ),
    Schedule.while(({ attempt, input }) => attempt < attempts && isTransient(input))
  )

  const cockatielRetry = retry(handleWhen(isTransient), {
    maxAttempts: attempts - 1,
    backoff: new ExponentialBackoff({ initialDelay: base, maxDelay: cap, generator: halfJitterGenerator })
  })
  const pRetryOptions = {
    retries: attempts - 1,
    minTimeout: base,
    maxTimeout: cap,
    randomize: true,
    shouldRetry: ({ error }: { error: Error }) => isTransient(error)
  }

  return { backoff, policy, usual, lean, cockatielRetry, pRetryOptions }
}

/** Each policy is built once, and applied for each call. */
export const contenders = (base = 100, attempts = 6) => {
  const { backoff, policy, usual, lean, cockatielRetry, pRetryOptions } = settings(base, attempts)
  // Its lines are below the minimum level, so this is the cost of events and not of printing.
  const logged = Policy.extend(policy, { monitor: Monitor.log({ retrying: "Debug" }) })
  return {
    effects: {
      "Retry.run": (effect) => Retry.run(effect, policy),
      "Retry.run, inline options": (effect) => Retry.run(effect, { attempts, backoff, retryOn: isTransient }),
      "Retry.run, with a monitor": (effect) => Retry.run(effect, logged),
      "Effect.retry": (effect) => Effect.retry(effect, usual),
      "Effect.retry, lean schedule": (effect) => Effect.retry(effect, lean)
    } satisfies Record<string, EffectRetrier>,
    promises: {
      "Retry.promise": (fn) => Retry.promise(fn, policy),
      cockatiel: (fn) => cockatielRetry.execute(fn),
      "p-retry": (fn) => pRetry(fn, pRetryOptions)
    } satisfies Record<string, PromiseRetrier>
  }
}
