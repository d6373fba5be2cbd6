// Runs a program on the TestClock, and writes down all that it can see.
import {
  Arbitrary,
  Cause,
  Clock,
  Context,
  Effect,
  Exit,
  Fiber,
  Option,
  References,
  type Scope,
  type Tracer
} from "effect"
import { TestClock } from "effect/testing"
import { oneOf } from "../support/arbitrary.ts"

export const Tenant = Context.Reference("differential/Tenant", { defaultValue: () => "nobody" })

export const isRetryable = (error: unknown) => String(error).startsWith("error")

/** Whether a policy would retry this cause, if it had attempts left. */
export const callsForRetry = (cause: Cause.Cause<unknown>) =>
  cause.reasons.every((reason) => reason._tag === "Fail" && isRetryable(reason.error))

type Reasons = ReadonlyArray<Cause.Reason<unknown>>

/** Changes how a cause is written down, to allow for a deliberate difference. */
export type Allowance = (reasons: Reasons) => Reasons

/** Effect's own retries turn an error that is beside a defect into a defect. Reprise leaves the cause untouched. */
export const errorsBesideDefects: Allowance = (reasons) =>
  reasons.some(Cause.isDieReason)
    ? reasons.map((reason) => (reason._tag === "Fail" ? Cause.makeDieReason(reason.error) : reason))
    : reasons

const textOf = (value: unknown) => (Cause.isDone(value) ? "Done" : String(value))

const reasonText = (reason: Cause.Reason<unknown>) => {
  if (reason._tag === "Interrupt") return "Interrupt"
  return `${reason._tag}(${textOf(reason._tag === "Fail" ? reason.error : reason.defect)})`
}

/** An interruption that has crossed from one fiber to another may stand elsewhere among the reasons, and stands once. */
const causeText = (reasons: Reasons) => {
  const others = reasons.filter((reason) => reason._tag !== "Interrupt")
  return [...others, ...reasons.filter(Cause.isInterruptReason).slice(0, 1)].map(reasonText).join(" + ")
}

const exitText = (exit: Exit.Exit<unknown, unknown>, allow: Allowance) =>
  Exit.isSuccess(exit) ? `Success(${textOf(exit.value)})` : causeText(allow(exit.cause.reasons))

const ancestry = (span: Tracer.AnySpan | undefined): string =>
  span?._tag === "Span" ? `${ancestry(Option.getOrUndefined(span.parent))}/${span.name}` : ""

export class Trace {
  /** Attempts or subscriptions begun. */
  calls = 0
  /** Whether the first of them failed in a way that is worth retrying. */
  firstCallsForRetry = false
  readonly #entries: Array<{ text: string; exit: Exit.Exit<unknown, unknown> | undefined }> = []
  readonly #start: number

  constructor(start: number) {
    this.#start = start
  }

  /** Writes down an event, with the time, service, spans and log annotations that its fiber sees. */
  note(what: string, exit?: Exit.Exit<unknown, unknown>): Effect.Effect<void> {
    return Effect.withFiber((fiber) =>
      Effect.map(Effect.option(Effect.currentSpan), (span) => {
        const time = fiber.getRef(Clock.Clock).currentTimeMillisUnsafe() - this.#start
        const annotations = Object.keys(fiber.getRef(References.CurrentLogAnnotations))
        const seen = `${fiber.getRef(Tenant)}, ${ancestry(Option.getOrUndefined(span))}, [${annotations.join()}]`
        this.#entries.push({ text: `${time} ms: ${what} (${seen})`, exit })
      })
    )
  }

  /** A finalizer that writes down the exit that it is given. */
  finalizer(name: string, cleanup: Cleanup) {
    return (exit?: Exit.Exit<unknown, unknown>): Effect.Effect<void> => {
      const noted = this.note(`${name} is released`, exit)
      if (cleanup === "dies") return Effect.andThen(noted, Effect.die(`defect of ${name}`))
      if (cleanup === "slow") return Effect.andThen(noted, Effect.delay(this.note(`${name} is gone`), 10))
      return noted
    }
  }

  lines(allow: Allowance = (reasons) => reasons): Array<string> {
    return this.#entries.map(({ exit, text }) => (exit ? `${text} ${exitText(exit, allow)}` : text))
  }

  saw(what: string): boolean {
    return this.lines().some((line) => line.includes(what))
  }
}

export type Cleanup = "quick" | "slow" | "dies"
export const cleanups = oneOf<Cleanup>("quick", "quick", "quick", "quick", "slow", "slow", "dies")

/** Programs act at multiples of 10 ms, so an interruption never ties with them. */
export const callers = Arbitrary.all({
  interruptAt: oneOf(undefined, undefined, undefined, undefined, 5, 15, 25, 45),
  uninterruptible: oneOf(false, false, false, false, true)
})

export interface Caller {
  readonly interruptAt: number | undefined
  readonly uninterruptible: boolean
}

const sleeps = TestClock.testClockWith((clock) => Effect.sync(() => clock.stateUnsafe().sleeps))

/** Moves the clock only once the fibers are idle, and never as far as a guard's limit. */
const runOut = (fiber: Fiber.Fiber<unknown, unknown>, start: number) =>
  Effect.gen(function* () {
    while (true) {
      for (let turn = 0; turn < 12; turn++) yield* Effect.yieldNow
      const [next] = yield* sleeps
      if (next === undefined || next[0] > start + 60_000) return fiber.pollUnsafe()
      yield* TestClock.setTime(next[0])
    }
  })

/** Runs a program for a caller that has a scope, a span, a service and a log annotation of its own. */
export const observe = (caller: Caller, program: (trace: Trace) => Effect.Effect<unknown, unknown, Scope.Scope>) =>
  Effect.gen(function* () {
    const start = yield* Clock.currentTimeMillis
    const timersBefore = (yield* sleeps).length
    const trace = new Trace(start)
    const fiber = yield* Effect.suspend(() => program(trace)).pipe(
      (work) => (caller.uninterruptible ? Effect.uninterruptible(work) : work),
      Effect.onExit((exit) => trace.note("the program ends", exit)),
      Effect.tap(() => Effect.delay(trace.note("the caller goes on"), 10)),
      Effect.scoped,
      Effect.withSpan("caller"),
      Effect.annotateLogs("caller", true),
      Effect.provideService(Tenant, "caller"),
      Effect.forkDetach({ startImmediately: true })
    )
    if (caller.interruptAt !== undefined) {
      yield* Effect.forkDetach(Effect.delay(Fiber.interrupt(fiber), caller.interruptAt), { startImmediately: true })
    }
    const exit = yield* runOut(fiber, start)
    yield* trace.note(exit ? "the caller ends" : "the caller hangs", exit)
    yield* trace.note(`${(yield* sleeps).length - timersBefore} timers are left`)
    return trace
  })
