// Adds retries to `fetch`.
import { check, field, safeWords, typed } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { hasProperty } from "effect/Predicate"
import { encloseCaller } from "../engine/enclosing.ts"
import { CurrentDeadlines } from "../engine/references.ts"
import type { Settings } from "../policy/settings.ts"
import type { Callable } from "../runners/call.ts"
import { checkContext } from "../runners/options.ts"
import { drive } from "../runners/promise.ts"
import { uninterruptedFiber } from "../writes/interruption.ts"
import { type Input, readArguments, setHeader } from "./arguments.ts"
import { abortWhileRead } from "./bodySignal.ts"
import { Exchange, type Transport } from "./exchange.ts"
import { onGlobalFetch } from "./global.ts"
import type { FetchOptions, ResponseHead } from "./public.ts"
import { outlivesBody, readResponse, withBrokenBody } from "./readBody.ts"
import { rulesOf } from "./rules.ts"
import { bareResponse, withTypeOf } from "./standIns.ts"
import { timeoutValue } from "./timeoutHeader.ts"

// Checked by shape, because another implementation of `fetch` has its own classes.
const isResponse = (value: unknown): value is Response => hasProperty(value, "status") && hasProperty(value, "bodyUsed")

const headOf = ({ headers, status, url }: Response): ResponseHead & { url: string } => ({
  status,
  url,
  headers: Object.fromEntries(headers)
})

const bareError = (error: unknown): Error => {
  const standIn = new Error(safeWords(error) ?? "the message is withheld, as it may hold credentials")
  if (error instanceof Error) standIn.name = error.name
  return withTypeOf(error, standIn)
}

/** Discards a response's body. In node-fetch the body is a Node stream, which has `destroy` in place of `cancel`. */
const cancel = async ({ body }: Response): Promise<void> => {
  const destroy = field(body, "destroy")
  await (typeof destroy === "function" ? destroy.call(body) : body?.cancel())
}

const transport: Transport<Response> = {
  responseIn: (value) => (isResponse(value) ? value : undefined),
  headOf,
  // Not awaited, because cancelling a cloned body does not finish until the clone is read or cancelled too.
  release: (response) => void cancel(response).catch(() => {}),
  standIns: (_, url) => (value) => (isResponse(value) ? bareResponse(headOf(value), url) : bareError(value))
}

/** Checks a Request and consumes its body, as `fetch` does even when the signal has already aborted. */
const useUp = (input: Input, init: RequestInit): Request => new Request(input, init)

/** A `fetch` that retries. */
export const retryingFetch = (policy: Settings, options: FetchOptions): typeof fetch => {
  const rules = rulesOf("HttpRetry.fetch", policy, options, ["fetch", "context"])
  const { context, fetch: given } = options
  if (given !== undefined) check.func("fetch", given)
  checkContext(context)
  const header = rules.timeoutHeader
  const { attemptTimeout, deadline, hedge } = policy.guards
  const hasGuardThatAborts = !!(attemptTimeout ?? deadline ?? hedge)

  const build =
    (send: typeof fetch): typeof fetch =>
    async (input, init) => {
      // Runtimes differ in how they read a Request passed as `init`. Each one's `Request` constructor matches its
      // `fetch`.
      const reading =
        !given && init instanceof Request
          ? readArguments(new Request(input, init), undefined)
          : readArguments(input, init)
      // The arguments are malformed, so let `fetch` raise its own error.
      if (!reading) return send(input, init)
      // Find the enclosing run now, because that is possible only before the first `await`.
      const callersSignal = init?.signal ?? (input instanceof Request ? input.signal : undefined)
      const link = encloseCaller(context, callersSignal)
      const outerTime = header ? Fiber.getCurrent()?.getRef(CurrentDeadlines)?.binding() : undefined
      // If nothing of ours can abort a request, the caller's own signal is passed straight to `fetch`.
      const aborts = hasGuardThatAborts || !!link.within
      const caller = uninterruptedFiber()
      const request = reading instanceof Promise ? await reading : reading
      const { signal } = request
      if (signal?.aborted && input instanceof Request) useUp(...request.next(signal))
      const exchange = new Exchange(transport, policy, rules, context ?? Context.empty(), link)
      exchange.run.caller = caller
      exchange.learn(request)
      exchange.throttleBy(request)
      const call: Callable = async (attempt) => {
        const timeLeft = header && timeoutValue(header, exchange.run, outerTime)(request.head.headers[header])
        const next = request.next(aborts ? attempt.signal : signal)
        if (header && timeLeft) setHeader(next, header, timeLeft)
        exchange.send()
        const response = await send(...next)
        // Register the response before reading it, so that it is released if the attempt is cancelled.
        exchange.hold(attempt.number, response)
        if (rules.readBody) {
          if (outlivesBody(response, rules.statuses))
            exchange.ifStalled(attempt.number, (timeout) => Exit.succeed(withBrokenBody(response, timeout)))
          const inMemory = await readResponse(response, rules.statuses)
          exchange.hold(attempt.number, inMemory)
          return inMemory
        }
        for (const each of [...(aborts && signal ? [signal] : []), ...(link.within?.signals ?? [])])
          abortWhileRead(each, attempt, response.body ?? response, [request, input, init])
        return response
      }
      try {
        const response = await drive(exchange.run, call, { signal })
        exchange.finish(response, false)
        return typed(response)
      } catch (error) {
        const wasAborted = !!signal?.aborted && error === signal.reason
        exchange.finish(error, wasAborted)
        throw error
      }
    }

  return given ? build(given) : onGlobalFetch(build)
}
