// Types that the public modules hand on.
import type * as Effect from "effect/Effect"
import type * as LogLevel from "effect/LogLevel"
import type * as Event from "../../Event.ts"

/** What a monitor may return. An Effect or a Promise is awaited; a primitive, as from `array.push`, is ignored. */
export type Reaction<R = never> =
  | Effect.Effect<unknown, unknown, R>
  | PromiseLike<unknown>
  | void
  | string
  | number
  | boolean

/**
 * Is told of each event. If it fails, that is logged at Warn and changes nothing else. A closing event is delivered as a
 * finalizer, so it cannot be interrupted: put a timeout inside a monitor that could hang.
 */
export type Monitor<in E = unknown, in A = unknown, out R = never> = (event: Event.Event<E, A>) => Reaction<R>

/** A log level, or `"None"` to say nothing. */
export type Level = LogLevel.Severity | "None"
