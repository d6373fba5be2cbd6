import { type Event, type Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Cause, Clock, Context, Effect, Exit } from "effect"

type Call = (attempt: Retry.Attempt) => Exit.Exit<unknown, unknown>
type OrElse = ((event: Event.Exhausted) => unknown) | undefined
type Start = (
  call: Call,
  policy: Policy.Input,
  orElse: OrElse,
  context: Context.Context<never>
) => Effect.Effect<unknown, unknown>

/** Returns or throws what an exit holds. */
export const unwrap = <A>(exit: Exit.Exit<A, unknown>) => {
  if (Exit.isFailure(exit)) throw Cause.squash(exit.cause)
  return exit.value
}

const runner = (name: string, start: Start) => ({
  name,
  /** Retries `call` on virtual time, and says all that happened. */
  observe: (call: Call, policy: Policy.Input = {}, orElse?: OrElse) =>
    Effect.gen(function* () {
      const attempts: Array<Retry.Attempt> = []
      const times: Array<number> = []
      const trace = yield* TestRetry.trace(
        Effect.contextWith((context: Context.Context<never>) => {
          const noted: Call = ({ number, elapsed, previous }) => {
            attempts.push({ number, elapsed, previous })
            times.push(Context.get(context, Clock.Clock).currentTimeMillisUnsafe())
            return call(attempts.at(-1)!)
          }
          return start(noted, policy, orElse, context)
        })
      )
      return { ...trace, attempts, times }
    })
})

export const runners = [
  runner("Retry.run", (call, policy, orElse) => {
    const effect = Effect.flatMap(Retry.attempt, call)
    return orElse
      ? Retry.runOrElse(effect, policy, (event) => Effect.succeed(orElse(event)))
      : Retry.run(effect, policy)
  }),
  runner("Retry.promise", (call, policy, orElse, context) =>
    Effect.tryPromise({
      try: () => Retry.promise(async (attempt) => unwrap(call(attempt)), policy, { context, orElse }),
      catch: (error) => error
    })
  ),
  runner("Retry.sync", (call, policy, orElse, context) =>
    Effect.try({
      try: () => Retry.sync((attempt) => unwrap(call(attempt)), policy, { context, orElse }),
      catch: (error) => error
    })
  )
]
