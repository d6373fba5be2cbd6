// Where the rest of the library attaches to the engine: a runner by its task, a policy's piped steps by their guards,
// and enclosing effects and layers by references. The engine imports none of their code.
import type { Eventually, Wait } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { constUndefined } from "effect/Function"
import type { Event } from "../../Event.ts"
import type { Attempt } from "../../Retry.ts"
import type { Run } from "./run.ts"

/** An Effect without its types, which the public signatures track. */
export type Work<A = unknown> = Effect.Effect<A, unknown>

/** How an attempt came out. */
export type Outcome = Exit.Exit<unknown, unknown>

/** What an outcome means: the closing event that it leads to, or a wish to retry. */
export type Ruling = "Succeeded" | "Fatal" | "Cancelled" | "retry" | "retrySilently"

/** Delivers an event. It never fails, and gives `undefined` if there is nothing to wait for. */
export type Tell = (event: Event) => Effect.Effect<void> | undefined

/** What a runner gives the engine. */
export interface Task {
  /** Describes one attempt. It must not throw, or begin the attempt. */
  readonly call: (attempt: Attempt, run: Run) => Work
  /** No attempt starts once this is aborted. */
  readonly signal?: AbortSignal | undefined
  /** When the first attempt began, if that was before the run. */
  readonly startedAt?: bigint | undefined
  /** Forbids retrying an outcome, whatever the policy says. */
  readonly forbids?: (outcome: Outcome) => boolean
  /** Changes the wait that the backoff gave. */
  readonly stretch?: (wait: number, run: Run) => Wait
  /** Stands between the engine and the monitor. */
  readonly relay?: ((event: Event, tell: Tell) => ReturnType<Tell>) | undefined
}

/** A guard that wraps some work. */
export interface Timer {
  readonly text: string
  readonly millis: number
  readonly around: <A>(work: Work<A>, run: Run) => Work<A>
}

/** The piped steps of a policy. */
export interface Guards {
  /** Wraps each attempt. */
  readonly attemptTimeout?: Timer | undefined
  /** Wraps the whole run. */
  readonly deadline?: Timer | undefined
  /** Counts each run, and consents to each retry. */
  readonly budget?:
    | {
        readonly text: string
        /** True if consent is always given or refused at once. */
        readonly local: boolean
        readonly started: (run: Run) => void
        readonly spend: (run: Run) => Eventually<boolean>
      }
    | undefined
  /** Takes the place of a single attempt. */
  readonly hedge?: { readonly text: string; readonly race: (run: Run) => Work<Ruling> } | undefined
}

/** A limit on the retries of many runs. */
export interface Total {
  readonly take: () => boolean
  readonly giveBack: () => void
}

/** A first attempt. */
export const firstAttempt: Attempt = { number: 1, elapsed: 0, previous: undefined }

/** The attempt that the current effect is part of. */
export const CurrentAttempt = /* @__PURE__ */ Context.Reference<Attempt>("@reprise/core/Attempt", {
  defaultValue: () => firstAttempt
})

const optional = <A>(name: string): Context.Reference<A | undefined> =>
  Context.Reference<A | undefined>(`@reprise/core/${name}`, { defaultValue: constUndefined })

/** Says whether a wait would end too late for an enclosing deadline. */
export const CurrentDeadline = /* @__PURE__ */ optional<(wait: number) => boolean>("Deadline")

/** The enclosing `Retry.limitTotal`. */
export const CurrentTotal = /* @__PURE__ */ optional<Total>("Total")

/** Takes the place of the clock's sleep between attempts. */
export const CurrentSleep = /* @__PURE__ */ optional<(wait: number, run: Run) => Effect.Effect<void>>("Sleep")

/** Sees every event, whatever the monitor. */
export const CurrentWatcher = /* @__PURE__ */ optional<(event: Event) => void>("Watcher")
