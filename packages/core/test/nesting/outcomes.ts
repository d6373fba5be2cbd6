// Plays a program with writes in it on virtual time, and counts what it did.
import { Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { type Context, Effect } from "effect"
import { clientPost, type Fate, fetchPost, serverWith, transaction, type Write } from "./writes.ts"

export type AnyPolicy = Policy.Policy<unknown, unknown, unknown>
export type Work = Effect.Effect<unknown, unknown>

/** Each kind of write, with its name. */
export const writes = Object.entries({ transaction: transaction(5, 0), clientPost, fetchPost })

export const thrice = (fate: Fate) => [fate, fate, fate]

export const timed = (millis: number) => Policy.attemptTimeout(Policy.make(), millis)

/** How often the server applied the write, counted well after the program has ended. */
export const timesApplied = (write: Write, fates: Array<Fate>, program: (work: Work) => Work) =>
  Effect.gen(function* () {
    const server = serverWith(fates)
    yield* TestRetry.trace(Effect.ensuring(program(write(server)), Effect.sleep("1 hour")))
    return server.applied
  })

/** How often the program started `work`. */
export const timesStarted = (work: Work, program: (work: Work) => Work) =>
  Effect.gen(function* () {
    let starts = 0
    yield* TestRetry.trace(program(Effect.suspend(() => (starts++, work))))
    return starts
  })

/** A Promise run on the caller's clock. */
export const promiseRun = (
  call: (signal: AbortSignal, context: Context.Context<never>) => Promise<unknown>,
  policy: AnyPolicy = Policy.make()
) =>
  Effect.flatMap(Effect.context(), (context) =>
    Effect.tryPromise(() => Retry.promise(({ signal }) => call(signal, context), policy, { context }))
  )

/** A `fetch` that never answers, and rejects with its signal's reason. */
export const hungFetch = (_: unknown, init?: RequestInit) =>
  new Promise<Response>((_, reject) => init?.signal?.addEventListener("abort", () => reject(init.signal?.reason)))
