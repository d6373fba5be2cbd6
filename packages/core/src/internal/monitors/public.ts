// Types that the public modules re-export.
import type * as Effect from "effect/Effect"
import type * as LogLevel from "effect/LogLevel"
import type * as Event from "../../Event.ts"

/**
 * What a monitor may return. An Effect or a Promise is awaited. A plain value, such as the number from `array.push`, is
 * ignored.
 */
export type Reaction<R = never> =
  | Effect.Effect<unknown, unknown, R>
  | PromiseLike<unknown>
  | void
  | string
  | number
  | boolean

/**
 * A function that receives each event of a run. If it fails, the failure is logged at Warn and the run carries on.
 *
 * The run waits for its monitor, and cannot be interrupted while it delivers its last event. So if your monitor could
 * hang, put a timeout inside it.
 */
export type Monitor<in E = unknown, in A = unknown, out R = never> = (event: Event.Event<E, A>) => Reaction<R>

/** A log level, or `"None"` to log nothing. */
export type Level = LogLevel.Severity | "None"
