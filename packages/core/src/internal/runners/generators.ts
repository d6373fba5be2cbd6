// Retries a generator function until its first item. Calling one runs none of its code, so retrying the call alone would
// do nothing. After the first item a retry would repeat items, so later errors are left to the consumer.
import type { Settings } from "../policy/settings.ts"
import type { Callable } from "./call.ts"
import { retryPromise } from "./promise.ts"
import { sync } from "./sync.ts"

type AnyGenerator = Generator | AsyncGenerator

/** A generator, and the result of its first step. */
type Started = readonly [generator: AnyGenerator, first: IteratorResult<unknown>]

/** Throws if the policy has a part that cannot work for a generator. */
export const checkForGenerator = (policy: Settings): void => {
  if (policy.guards.hedge || policy.retryOnResult)
    throw new TypeError("a generator cannot be hedged or use retryOnResult, as it has items and no single result")
}

/** An iterator that gives the first step again, and then passes everything on to the generator. */
const resumed = <Iterator>([generator, first]: Started): Iterator => {
  let isFirst = true
  const iterator = {
    next: (sent: unknown) => {
      if (!isFirst) return generator.next(sent)
      isFirst = false
      return first
    },
    return: (value: unknown) => generator.return(value),
    throw: (error: unknown) => generator.throw(error),
    [Symbol.iterator]: () => iterator,
    [Symbol.asyncIterator]: () => iterator
  }
  // The cast is safe because `yield*` gets the kind of iterator that the generator itself is.
  return iterator as Iterator
}

/** Retries an async generator function. */
export async function* retryAsyncGenerator(call: () => AsyncGenerator, policy: Settings): AsyncGenerator {
  const start: Callable = async ({ signal }) => {
    const generator = call()
    // An attempt that has timed out may still reach its first item, and must then release what it holds.
    signal.addEventListener("abort", () => void generator.return(undefined).catch(() => {}))
    return [generator, await generator.next()]
  }
  // The cast is safe because a run returns what its function did.
  return yield* resumed<AsyncGenerator>((await retryPromise(start, policy)) as Started)
}

/** Retries a generator function, and blocks between attempts. */
export function* retryGenerator(call: () => Generator, policy: Settings): Generator {
  const start = (): Started => {
    const generator = call()
    return [generator, generator.next()]
  }
  // The cast is safe because a run returns what its function did.
  return yield* resumed<Generator>(sync(start, policy) as Started)
}
