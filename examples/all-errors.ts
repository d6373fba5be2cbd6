// Keep every attempt's error, with its time. `Retry.report` is enough if you need no times and at most ten errors.
import { Event, Monitor, Policy, Retry } from "@reprise/core"
import { Effect } from "effect"

/** `elapsed` is the milliseconds since the run began. Hedged copies that fail together give only one entry. */
export const withAllErrors = Effect.fnUntraced(function* <A, E, R, X>(
  effect: Effect.Effect<A, E, R>,
  policy: Policy.Policy<E, A, X>
) {
  const errors: Array<{ attempt: number; elapsed: number; error: unknown }> = []
  // A monitor also sees the attempts that time out, which `Effect.tapError` inside the run would miss.
  const record = (event: Event.Event) => {
    const error = Event.errorOf(event)
    // A run that gives up during a wait reports the same attempt again.
    if (error === undefined || errors.at(-1)?.attempt === event.attempts) return
    errors.push({ attempt: event.attempts, elapsed: event.elapsed, error })
  }
  const monitor = Monitor.all([policy.monitor, record])
  const exit = yield* Effect.exit(Retry.run(effect, Policy.extend(policy, { monitor })))
  return { exit, errors }
})

if (import.meta.main) {
  const failing = Effect.flatMap(Retry.attempt, ({ number }) => Effect.fail(`error ${number}`))
  const { errors } = await Effect.runPromise(withAllErrors(failing, Policy.make()))
  for (const { elapsed, error } of errors) console.log(`${String(error)} after ${Math.round(elapsed)} ms`)
}
