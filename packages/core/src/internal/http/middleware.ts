// The server middleware for a chain of services. A request encloses the runs in its handler, just as a run encloses the
// runs in its attempts.
import { check, typed } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { appendPreResponseHandlerUnsafe } from "effect/http/HttpEffect"
import { HttpServerRequest } from "effect/http/HttpServerRequest"
import { type HttpServerResponse, setHeader } from "effect/http/HttpServerResponse"
import { enclose, type Link } from "../engine/link.ts"
import { enclosingOf } from "../engine/enclosing.ts"
import { withLink } from "../engine/attemptContext.ts"
import { instant, nearer, since } from "../engine/time.ts"
import type { TimeLeft } from "../policy/timer.ts"
import type { Options } from "./public.ts"
import { parseTimeout, timeoutHeaderName } from "./timeoutHeader.ts"

/** The time left of `millis` from now. Once `isOver` there is no limit, because work can outlive its request. */
const countDown = (clock: Clock, millis: number, isOver: () => boolean): TimeLeft => {
  const startedAt = instant(clock)
  return (run) => (isOver() ? Infinity : millis - since(clock, startedAt) - run.skipped)
}

/** Applies the client's timeout to the runs in a handler, and tells the client not to retry once they have given up. */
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
      const { headers } = Context.get(context, HttpServerRequest)
      const millis = name === undefined ? undefined : parseTimeout(name, headers[name])
      const ownTime = millis === undefined ? undefined : countDown(Context.get(context, Clock), millis, () => isOver)
      const requestTime = nearer(ownTime, outer?.requestTime)
      const link: Link = { ...enclose(outer), requestTime, onGiveUp: () => void (hasGivenUp = true) }

      // Only a pre-response hook sees both the 500 that the server makes from a failure, and a response that is
      // sent inside the middleware.
      appendPreResponseHandlerUnsafe(context, (_, response) => {
        isOver = true
        const isFinal = hasGivenUp && response.status >= 500
        return Effect.succeed(isFinal ? setHeader(response, "x-should-retry", "false") : response)
      })

      return typed<typeof handler>(
        Effect.onExitPrimitive(withLink(typed(handler), link), () => {
          isOver = true
          return undefined
        })
      )
    })
}
