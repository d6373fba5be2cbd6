import { expect, it } from "@effect/vitest"
import { Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Stream } from "effect"

const timed = Policy.make().pipe(Policy.attemptTimeout("1 second"))
const down = Stream.fail("down")

/** Each subscription gets the next source, and then the last again. */
const play = (options: Retry.StreamOptions<string>, ...sources: Array<Stream.Stream<string, string>>) =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    let subscriptions = 0
    const source = Stream.suspend(() => sources[subscriptions++] ?? sources.at(-1)!)
    const { exit } = yield* TestRetry.trace(
      Stream.runForEach(Retry.stream(source, timed, options), (element) => Effect.sync(() => seen.push(element)))
    )
    return { text: seen.join(" "), subscriptions, ended: exit._tag }
  })

const whole = Stream.make("The", "quick", "fox")

it.effect("untilFirstElement retries a failure or a silence before the first element", () =>
  Effect.map(play({ untilFirstElement: true }, down, Stream.never, whole), (result) =>
    expect(result).toEqual({ text: "The quick fox", subscriptions: 3, ended: "Success" })
  )
)

it.effect.each([down, Stream.never])("and neither after it", (rest) =>
  Effect.map(play({ untilFirstElement: true }, Stream.concat(Stream.make("The"), rest), whole), (result) =>
    expect(result).toEqual({ text: "The", subscriptions: 1, ended: "Failure" })
  )
)

it.effect("resetOnElement counts only the elements that its predicate picks", () => {
  const then = (...elements: Array<string>) => Stream.concat(Stream.make(...elements), down)
  const sources = [then("ping"), then("ping"), then("ping", "news", "ping"), then("ping")]
  return Effect.map(play({ resetOnElement: (element) => element !== "ping" }, ...sources), ({ subscriptions }) =>
    expect(subscriptions).toBe(5)
  )
})

it.effect.each([Stream.fail(new Error("reset")), Stream.never])(
  "no run around a token stream starts it again",
  (rest) =>
    Effect.gen(function* () {
      const seen: Array<string> = []
      const tokens = Retry.stream(Stream.concat(Stream.make("The"), rest), {}, { untilFirstElement: true })
      const print = Stream.runForEach((token: string) => Effect.sync(() => seen.push(token)))
      yield* TestRetry.trace(Retry.run(print(tokens), timed))
      yield* TestRetry.trace(print(Retry.stream(tokens, timed)))
      expect(seen).toEqual(["The", "The"])
    })
)

it.effect("nor when it fails with a string", () =>
  Effect.gen(function* () {
    let delivered = 0
    const tokens = Retry.stream(Stream.concat(Stream.make("The"), down), {}, { untilFirstElement: true })
    yield* TestRetry.trace(Retry.run(Stream.runForEach(tokens, () => Effect.sync(() => delivered++))))
    expect(delivered).toBe(1)
  })
)
