// The server's side of a chain of services. A request encloses the runs in its handler, as a run encloses those in its attempts.
import { check, typed } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { appendPreResponseHandlerUnsafe } from "effect/http/HttpEffect"
import { HttpServerRequest } from "effect/http/HttpServerRequest"
import { type HttpServerResponse, setHeader } from "effect/http/HttpServerResponse"
import { enclose, enclosingOf } from "../engine/enclosing.ts"
import { CurrentAttempt, withService } from "../engine/references.ts"
import { instant, since } from "../engine/time.ts"
import type { Enclosing, TimeLeft } from "../policy/guards.ts"
import type { Options } from "./public.ts"
import { timeoutHeaderName } from "./timeoutHeader.ts"

const parseMillis = (value = ""): number | undefined => (/^\d+$/.test(value) ? Number(value) : undefined)

/** Counts down from now, until `isOver`: work that outlives its request must not be bound for ever. */
const countDown = (clock: Clock, millis: number, isOver: () => boolean, outer: TimeLeft | undefined): TimeLeft => {
  const startedAt = instant(clock)
  return (run) =>
    Math.min(isOver() ? Infinity : millis - since(clock, startedAt) - run.skipped, outer?.(run) ?? Infinity)
}

/** Binds the runs in a handler to its caller's time, and tells the caller when their retries have been spent. */
export const serverMiddleware = (options: Pick<Options, "timeoutHeader">) => {
  const { timeoutHeader = true } = check.options("HttpRetry.middleware", options, ["timeoutHeader"])
  const name = timeoutHeaderName(timeoutHeader)

  return <E, R>(
    handler: Effect.Effect<HttpServerResponse, E, R>
  ): Effect.Effect<HttpServerResponse, E, R | HttpServerRequest> =>
    Effect.contextWith((context: Context.Context<HttpServerRequest>) => {
      let hasGivenUp = false
      let isOver = false
      const outer = enclosingOf(context)
      const millis = name === undefined ? undefined : parseMillis(Context.get(context, HttpServerRequest).headers[name])
      const enclosing: Enclosing = {
        ...enclose(outer),
        onGiveUp: () => void (hasGivenUp = true),
        requestTime:
          millis === undefined
            ? outer?.requestTime
            : countDown(Context.get(context, Clock), millis, () => isOver, outer?.requestTime)
      }

      // Only this hook sees the 500 that the server makes of a failure, and a response that is sent inside the middleware.
      appendPreResponseHandlerUnsafe(context, (_, response) => {
        isOver = true
        const isFinal = hasGivenUp && response.status >= 500
        return Effect.succeed(isFinal ? setHeader(response, "x-should-retry", "false") : response)
      })

      const { attempt } = Context.get(context, CurrentAttempt)
      const enclosed = withService(typed(handler), CurrentAttempt, { attempt, enclosing })
      return typed<typeof handler>(
        Effect.onExitPrimitive(enclosed, () => {
          isOver = true
          enclosing.outer = undefined
          return undefined
        })
      )
    })
}
