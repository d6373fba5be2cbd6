// Generated streams, and their consumers.
import { Arbitrary, Cause, Channel, Effect, Exit, Queue, type Scope, Stream } from "effect"
import { oneOf } from "../support/arbitrary.ts"
import { listOf } from "./compare.ts"
import { endings, scriptsOf } from "./effects.ts"
import { callsForRetry, cleanups, Tenant, type Trace } from "./trace.ts"

type Source = Stream.Stream<string, unknown, Scope.Scope>

interface Parts {
  readonly source: Source
  readonly name: string
  readonly finalizer: ReturnType<Trace["finalizer"]>
}

const after = (setUp: Effect.Effect<unknown, never, Scope.Scope>, source: Source) =>
  Stream.unwrap(Effect.as(setUp, source))

/** The source, fed through a queue by a fiber that lives until it is interrupted. */
const produced = ({ finalizer, source }: Parts, fork: "forkChild" | "forkScoped"): Source =>
  Stream.unwrap(
    Effect.gen(function* () {
      const queue = yield* Queue.bounded<string, unknown>(1)
      const producer = Stream.runForEach(source, (element) => Queue.offer(queue, element)).pipe(
        Effect.exit,
        Effect.flatMap((exit) => Queue.failCause(queue, Exit.isSuccess(exit) ? Cause.fail(Cause.Done()) : exit.cause)),
        Effect.andThen(Effect.never),
        Effect.onExit(finalizer)
      )
      yield* fork === "forkChild" ? Effect.forkChild(producer) : Effect.forkScoped(producer)
      return Stream.fromQueue(queue)
    })
  )

const layers = {
  onExit: ({ finalizer, source }) => Stream.onExit(source, finalizer),
  ensuring: ({ finalizer, source }) => Stream.ensuring(source, finalizer()),
  onError: ({ finalizer, source }) => Stream.onError(source, (cause) => finalizer(Exit.failCause(cause))),
  onEnd: ({ finalizer, source }) => Stream.onEnd(source, finalizer()),
  addFinalizer: ({ finalizer, source }) => after(Effect.addFinalizer(finalizer), source),
  acquireRelease: ({ finalizer, source }) =>
    after(
      Effect.acquireRelease(Effect.sleep(10), (_, exit) => finalizer(exit)),
      source
    ),
  scoped: ({ finalizer, source }) =>
    Stream.scoped(Stream.flatMap(Stream.fromEffect(Effect.addFinalizer(finalizer)), () => source)),
  callersScope: ({ finalizer, source }) => Stream.onStart(source, Effect.addFinalizer(finalizer)),
  forkChild: (parts) => produced(parts, "forkChild"),
  forkScoped: (parts) => produced(parts, "forkScoped"),
  span: ({ name, source }) => Stream.withSpan(source, name),
  service: ({ name, source }) => Stream.provideService(source, Tenant, name),
  annotateLogsScoped: ({ name, source }) => after(Effect.annotateLogsScoped(name, true), source)
} satisfies Record<string, (parts: Parts) => Source>

const kinds = Object.keys(layers) as Array<keyof typeof layers>

/** What each subscription in turn does. Any later one is empty. */
export const scripts = scriptsOf(
  Arbitrary.all({
    chunks: listOf(Arbitrary.all({ size: oneOf(1, 2), delay: oneOf(0, 10) }), 0, 3),
    layers: listOf(Arbitrary.all({ kind: oneOf(...kinds), cleanup: cleanups }), 0, 4)
  })
)

type Script = typeof scripts extends Arbitrary.Arbitrary<infer A> ? A : never

const subscription = (script: Script, call: number, trace: Trace): Source => {
  const own = script[call - 1] ?? { chunks: [], layers: [], ending: "success" }
  const ending: Effect.Effect<unknown, unknown> = endings[own.ending](call)
  let pulls = 0
  const pull = Effect.gen(function* () {
    const chunk = own.chunks[pulls++]
    yield* trace.note(`subscription ${call} is pulled`)
    if (chunk === undefined) return yield* Effect.andThen(ending, Cause.done())
    if (chunk.delay > 0) yield* Effect.sleep(chunk.delay)
    const first = `${call}.${pulls}`
    return chunk.size === 1 ? ([first] as const) : ([first, `${first}b`] as const)
  })
  return own.layers.reduce<Source>(
    (source, { cleanup, kind }, index) => {
      const name = `${kind} ${call}.${index}`
      return layers[kind]({ source, name, finalizer: trace.finalizer(name, cleanup) })
    },
    Stream.fromPull(Effect.succeed(pull))
  )
}

/** Watches the pulls directly, as an operator that catches would add a scope and so move the finalizers. */
export const streamOf = (script: Script, trace: Trace): Source =>
  Stream.suspend(() => {
    const call = ++trace.calls
    const watch = (cause: Cause.Cause<unknown>) =>
      Effect.sync(() => (trace.firstCallsForRetry ||= call === 1 && callsForRetry(cause)))
    const { channel } = subscription(script, call, trace)
    return Stream.fromChannel(Channel.transformPull(channel, (pull) => Effect.succeed(Effect.tapCause(pull, watch))))
  })

const operators = {
  takeOne: (source) => Stream.take(source, 1),
  takeThree: (source) => Stream.take(source, 3),
  batch: (source) => Stream.map(Stream.grouped(source, 2), (batch) => batch.join("+")),
  rechunk: (source) => Stream.rechunk(source, 3),
  slow: (source) => Stream.tap(source, () => Effect.sleep(10)),
  fail: (source) => Stream.mapEffect(source, () => Effect.fail("consumer's error")),
  recover: (source) => Stream.catch(source, () => Stream.make("fallback")),
  append: (source) => Stream.concat(source, Stream.make("appended")),
  finalizer: (source, trace) => Stream.onExit(source, trace.finalizer("the consumer", "quick"))
} satisfies Record<string, (source: Source, trace: Trace) => Source>

const sinks = {
  collect: (source) => Stream.runCollect(source),
  head: (source) => Effect.map(Stream.runHead(source), (head) => JSON.stringify(head)),
  fail: (source) => Stream.runForEach(source, () => Effect.fail("consumer's error")),
  // The stream then lasts as long as the caller's scope.
  pullOnce: (source) => Effect.flatten(Stream.toPull(source))
} satisfies Record<string, (source: Source) => Effect.Effect<unknown, unknown, Scope.Scope>>

export const consumers = Arbitrary.all({
  operators: listOf(oneOf(...(Object.keys(operators) as Array<keyof typeof operators>)), 0, 2),
  sink: oneOf("collect", "collect", "collect", "collect", "head", "fail", "pullOnce")
})

type Consumer = typeof consumers extends Arbitrary.Arbitrary<infer A> ? A : never

export const consume = (
  consumer: Consumer,
  source: Source,
  trace: Trace
): Effect.Effect<unknown, unknown, Scope.Scope> => {
  const piped = consumer.operators.reduce<Source>((stream, name) => operators[name](stream, trace), source)
  return sinks[consumer.sink](Stream.tap(piped, (element) => trace.note(`${element} arrives`)))
}
