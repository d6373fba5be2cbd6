// Plays a generated program on virtual time, and records its attempts, events and writes in order.
import { Backoff, Classifier, type Event, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Context, Effect, Fiber, Layer, type Scope, Stream } from "effect"
import type { Program, Scenario, WriteStep } from "./programs.ts"
import { clientPost, type Fate, fetchPost, type Server, serverWith, transaction, type Write } from "./writes.ts"

type Work = Effect.Effect<unknown, unknown, Scope.Scope>
type AnyPolicy = Policy.Policy<unknown, unknown, unknown>

export const ATTEMPTS = 3

/** `sentAt`, and every other `at` here, is a position in the order of happenings, and not a time. */
export interface Send {
  readonly attempt: number
  readonly isRefused: boolean
  readonly sentAt: number
  /** When the write's caller got the answer, if it did. */
  heardAt?: number | undefined
}

export interface History {
  readonly attempts: Array<{ readonly startedAt: number; endedAt?: number }>
  readonly events: Array<{ readonly event: Event.Event; readonly at: number }>
  readonly sends: Array<Send>
}

export interface Mode {
  readonly repeatWrites?: boolean
  /** Replaces each write with a read that takes as long, and fails when the write would. */
  readonly asReads?: boolean
}

/** What the steps of one attempt share. */
interface Stage {
  readonly mode: Mode
  readonly history: History
  readonly tick: () => number
  readonly attempt: number
  readonly captured: Context.Context<never>
  /** The signal of a Promise run's attempt. */
  readonly signal: AbortSignal | undefined
}

const twice = { attempts: 2, backoff: Backoff.constant(20) }
const own = Policy.make(twice)
const forWrites = Policy.make({ ...twice, retryOn: Classifier.unapplied })
const refusal = { status: 429 }
const forReads = Policy.make({ ...twice, retryOn: (error) => error === refusal })
const reset = () => Object.assign(new Error("read ECONNRESET"), { code: "ECONNRESET" })

const call = (server: Server) =>
  Effect.flatMap(server.receive, (answer) => {
    if (answer === "ok") return Effect.void
    return Effect.fail(answer === "lost" ? reset() : refusal)
  })

const batch: Write = (server) =>
  Retry.batch(
    ["item"],
    (items) =>
      Effect.flatMap(server.receive, (answer) =>
        answer === "lost" ? Effect.fail(reset()) : Effect.succeed(answer === "ok" ? [] : items)
      ),
    { ...twice, retryOn: () => false }
  )

const tokens: Write = (server) =>
  Stream.make("token").pipe(
    Stream.concat(Stream.fromEffect(call(server))),
    Retry.stream(own, { untilFirstElement: true }),
    Stream.runDrain
  )

const okOrFail = (response: unknown) =>
  (response as Response).ok ? Effect.void : Effect.fail(new Error("not ok", { cause: response }))

const promisedPost = (server: Server, context: Context.Context<never>, given?: AbortSignal) => {
  const fetch = async (_: unknown, init?: RequestInit) => {
    const answer = await Effect.runPromiseWith(context)(server.receive, { signal: init?.signal ?? undefined })
    if (answer === "lost") throw new TypeError("fetch failed", { cause: reset() })
    return new Response(null, { status: answer === "ok" ? 201 : 429 })
  }
  return Effect.tryPromise((signal) =>
    HttpRetry.fetch(own, { fetch, context })("https://orders.test/", { method: "POST", signal: given ?? signal })
  ).pipe(Effect.flatMap(okOrFail))
}

const promisedCall = (server: Server, policy: AnyPolicy, context: Context.Context<never>, given?: AbortSignal) =>
  Effect.tryPromise((signal) =>
    Retry.promise((attempt) => Effect.runPromiseWith(context)(call(server), attempt), policy, {
      context,
      signal: given ?? signal
    })
  )

/** Only Reprise's Promise functions take an attempt's signal, so under a Promise run each write is one of those. */
const underPromise = ({ write }: WriteStep, server: Server, { captured, mode, signal }: Stage): Work =>
  Effect.flatMap(Effect.context(), (current) => {
    const context = write === "fetchPost with a captured context" ? captured : current
    if (mode.asReads) return promisedCall(server, forReads, context, signal)
    return write.includes("Post")
      ? promisedPost(server, context, signal)
      : promisedCall(server, forWrites, context, signal)
  })

const writes: Record<WriteStep["write"], (server: Server, stage: Stage) => Work> = {
  transaction: (server) => transaction(2, 0)(server, own),
  clientPost: (server) => clientPost(server, own),
  fetchPost: (server) => Effect.flatMap(fetchPost(server, own), okOrFail),
  "fetchPost with a captured context": (server, { captured }) => promisedPost(server, captured),
  batch: (server) => batch(server),
  untilFirstElement: (server) => tokens(server),
  unapplied: (server) => Retry.run(call(server), forWrites)
}

const read = (server: Server) => Retry.run(call(server), forReads)

const reads: typeof writes = {
  // Effect does not interrupt a COMMIT or its `afterCommit`.
  transaction: (server) =>
    Retry.run(Effect.delay(Effect.uninterruptible(Effect.andThen(call(server), Effect.sleep(0))), 2), forReads),
  clientPost: read,
  fetchPost: (server) => Effect.flatMap(Effect.context(), (context) => promisedCall(server, forReads, context)),
  "fetchPost with a captured context": (server, { captured }) => promisedCall(server, forReads, captured),
  batch: read,
  untilFirstElement: read,
  unapplied: read
}

const fateOf = ({ fate, write }: WriteStep, isFirst: boolean): Fate => {
  // Such a stream has written as soon as it has delivered an element.
  if (write === "untilFirstElement" && fate.startsWith("refused")) return "answered"
  if (fate === "refused once") return isFirst ? "refused" : "answered"
  return fate
}

const writing = (step: WriteStep, stage: Stage): Work =>
  Effect.clockWith((clock) => {
    let last: Send | undefined
    let answeredAt: number | undefined
    const receive = Effect.suspend(() => {
      const fate = fateOf(step, last === undefined)
      const send: Send = { attempt: stage.attempt, isRefused: fate === "refused", sentAt: stage.tick() }
      stage.history.sends.push((last = send))
      return Effect.map(serverWith([fate]).receive, (answer) => {
        send.heardAt = stage.tick()
        answeredAt = clock.currentTimeMillisUnsafe()
        return answer
      })
    })
    const server = { applied: 0, receive }
    if (stage.signal) return underPromise(step, server, stage)
    // An interrupted COMMIT runs to its end, but Effect reports the interruption in place of its answer.
    return Effect.onInterrupt((stage.mode.asReads ? reads : writes)[step.write](server, stage), () =>
      Effect.sync(() => {
        if (last && answeredAt === clock.currentTimeMillisUnsafe()) last.heardAt = undefined
      })
    )
  })

const innerRun = (work: Work, millis: number, repeatWrites: boolean | undefined): Work =>
  Retry.run(work, Policy.attemptTimeout(Policy.make({ ...twice, ...(repeatWrites && { repeatWrites }) }), millis))

const wrappers: Record<
  Extract<Program, { wrapper: string }>["wrapper"],
  (work: Work, millis: number, stage: Stage) => Work
> = {
  forkChild: (work) => Effect.forkChild(work),
  forkDetach: (work) => Effect.forkDetach(work),
  forkScoped: (work) => Effect.forkScoped(work),
  "fork and join": (work) => Effect.flatMap(Effect.forkChild(work), Fiber.join),
  "buffered stream": (work, millis) =>
    Stream.make(1, 2).pipe(
      Stream.mapEffect(() => work),
      Stream.buffer({ capacity: 2 }),
      Stream.runForEach(() => Effect.sleep(millis))
    ),
  layer: (work) => Effect.provide(Effect.void, Layer.effectDiscard(work)),
  "captured context": (work, _, { captured }) => Effect.provide(work, captured),
  ignore: (work) => Effect.ignore(work),
  "dropped cause": (work) => Effect.mapError(work, () => new Error("it failed")),
  "cloned error": (work) => Effect.mapError(work, (error) => new Error("it failed", { cause: cloneOf(error) })),
  "slow cleanup": (work, millis) => Effect.ensuring(work, Effect.sleep(millis)),
  "scope finalizer": (work) => Effect.addFinalizer(() => Effect.ignore(Effect.scoped(work))),
  uninterruptible: (work) => Effect.uninterruptible(work),
  timeout: (work, millis) => Effect.timeout(work, millis),
  delay: (work, millis) => Effect.delay(work, millis),
  detached: (work) => Retry.detached(work),
  // Writes and reads are alike only if every run around them ignores writes.
  "inner run": (work, millis, { mode }) => innerRun(work, millis, mode.repeatWrites),
  "inner worker": (work, millis, { mode }) => innerRun(work, millis, mode.repeatWrites !== undefined)
}

/** What is left of an error that has been sent to another process. */
export const cloneOf = (error: unknown): unknown =>
  JSON.parse(JSON.stringify(error, ["_tag", "message", "code", "cause"]))

const pairs: Record<Extract<Program, { pair: string }>["pair"], (first: Work, second: Work) => Work> = {
  andThen: (first, second) => Effect.andThen(first, second),
  race: (first, second) => Effect.raceFirst(first, second),
  all: (first, second) => Effect.all([first, second], { concurrency: 2 }),
  ensuring: (first, second) => Effect.ensuring(first, Effect.ignore(second)),
  catch: (first, second) => Effect.catch(first, () => second)
}

const workOf = (program: Program, stage: Stage): Work => {
  if ("write" in program) return writing(program, stage)
  if ("read" in program) return Effect.delay(program.fails ? Effect.fail(reset()) : Effect.void, program.read)
  if ("wrapper" in program) return wrappers[program.wrapper](workOf(program.inner, stage), program.millis, stage)
  return pairs[program.pair](workOf(program.first, stage), workOf(program.second, stage))
}

const runners: Record<Scenario["runner"], (attempt: (signal?: AbortSignal) => Work, policy: AnyPolicy) => Work> = {
  run: (attempt, policy) => Retry.run(Effect.scoped(attempt()), policy),
  scoped: (attempt, policy) => Retry.scoped(attempt(), policy),
  until: (attempt, policy) => Retry.until(Effect.scoped(attempt()), (result) => result !== "not ready", policy),
  stream: (attempt, policy) => Stream.runDrain(Retry.stream(Stream.unwrap(Effect.as(attempt(), Stream.empty)), policy)),
  layer: (attempt, policy) => Layer.build(Retry.layer(Layer.effectDiscard(attempt()), policy)),
  promise: (attempt, policy) =>
    Effect.flatMap(Effect.context(), (context) =>
      Effect.tryPromise(() =>
        Retry.promise(
          async ({ signal }) => {
            await Promise.resolve()
            return Effect.runPromiseWith(context)(Effect.scoped(attempt(signal)), { signal })
          },
          policy,
          { context }
        )
      )
    )
}

class Captured extends Context.Service<Captured, Context.Context<never>>()("Captured") {}

const captures: Record<Scenario["capture"], (use: (captured: Context.Context<never>) => Work) => Work> = {
  "no run": (use) => Effect.flatMap(Effect.context(), use),
  "a run around the app": (use) => Retry.run(Effect.flatMap(Effect.context(), use), { attempts: 1 }),
  "a retried Layer": (use) =>
    Effect.provide(Effect.flatMap(Captured, use), Retry.layer(Layer.effect(Captured, Effect.context()))),
  "an earlier run": (use) => Effect.flatMap(Retry.run(Effect.context()), use)
}

const endingOf = ({ ending, runner }: Scenario): Work => {
  if (ending === "succeeds") return Effect.void
  if (ending === "hangs") return Effect.timeout(Effect.never, 3001)
  return runner === "until" ? Effect.succeed("not ready") : Effect.fail("a later step")
}

const policyOf = (scenario: Scenario, { repeatWrites }: Mode, monitor: (event: Event.Event) => void) => {
  const { deadline, hedge, retriesAll, runner, timeout } = scenario
  let policy: AnyPolicy = Policy.make({
    attempts: ATTEMPTS,
    backoff: Backoff.constant(59),
    retryOn: retriesAll ? () => true : undefined,
    monitor,
    ...(repeatWrites !== undefined && { repeatWrites })
  })
  if (timeout) policy = Policy.attemptTimeout(policy, timeout)
  if (deadline) policy = Policy.deadline(policy, deadline)
  return hedge && runner !== "stream" && runner !== "layer" ? Policy.hedge(policy, { after: hedge }) : policy
}

export const play = (scenario: Scenario, mode: Mode) =>
  Effect.gen(function* () {
    const history: History = { attempts: [], events: [], sends: [] }
    let position = 0
    const tick = () => ++position
    const policy = policyOf(scenario, mode, (event) => void history.events.push({ event, at: tick() }))

    const attemptWith = (captured: Context.Context<never>) => (signal?: AbortSignal) =>
      Effect.suspend(() => {
        const record: History["attempts"][number] = { startedAt: tick() }
        const stage = { mode, history, tick, captured, signal, attempt: history.attempts.push(record) }
        return workOf(scenario.program, stage).pipe(
          Effect.andThen(endingOf(scenario)),
          Effect.ensuring(Effect.sync(() => (record.endedAt = tick())))
        )
      })

    const run = captures[scenario.capture]((captured) => runners[scenario.runner](attemptWith(captured), policy))
    let took = 0
    const timed = Effect.flatMap(Clock.currentTimeMillis, (start) =>
      Effect.ensuring(
        run,
        Effect.map(Clock.currentTimeMillis, (end) => (took = end - start))
      )
    )
    // The sleep lets abandoned work finish.
    const { exit } = yield* TestRetry.trace(Effect.ensuring(Effect.scoped(timed), Effect.sleep("1 hour")))
    return { ...history, exit, took }
  })
