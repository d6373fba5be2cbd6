import { expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Stream } from "effect"
import { AiError, LanguageModel, type Response } from "effect/ai"
import { assist } from "../../examples/tools.ts"

type Reply = Effect.Effect<Array<Response.PartEncoded>, AiError.AiError>

const message = { type: "tool-call", id: "1", name: "SendMessage", params: { text: "hi" } } as const
const badPrice = { type: "tool-call", id: "2", name: "GetPrice", params: { item: 7 } } as const
const limited = Effect.fail(AiError.make({ module: "Test", method: "ask", reason: new AiError.RateLimitError({}) }))

/** Asks a model that gives these replies, and then repeats the last. */
const asking = (replies: Array<Reply>, delivery: Effect.Effect<string, Error> = Effect.succeed("sent")) =>
  Effect.gen(function* () {
    let asked = 0
    let sent = 0
    const model = yield* LanguageModel.make({
      generateText: () => replies[Math.min(asked++, replies.length - 1)]!,
      streamText: () => Stream.empty
    })
    const send = () =>
      Effect.andThen(
        Effect.sync(() => sent++),
        delivery
      )
    let result = "unfinished"
    yield* assist("hi", send).pipe(
      Effect.match({ onSuccess: () => (result = "done"), onFailure: (error) => (result = error.reason._tag) }),
      Effect.provideService(LanguageModel.LanguageModel, model),
      TestRetry.trace
    )
    return { result, asked, sent }
  })

it.effect.each([
  ["has been sent", Effect.succeed("sent")],
  ["is on its way", Effect.as(Effect.sleep("1 second"), "sent")],
  ["got no answer", Effect.fail(Object.assign(new Error("reset"), { code: "ECONNRESET" }))]
] as const)("another tool's bad parameters do not repeat a message that %s", ([, delivery]) =>
  Effect.gen(function* () {
    expect(yield* asking([Effect.succeed([message, badPrice])], delivery)).toEqual({
      result: "ToolParameterValidationError",
      asked: 1,
      sent: 1
    })
  })
)

it.effect("a rate limit and bad parameters are retried while no tool has written", () =>
  Effect.gen(function* () {
    const replies = [limited, Effect.succeed([badPrice]), Effect.succeed([message])]
    expect(yield* asking(replies)).toEqual({ result: "done", asked: 3, sent: 1 })
  })
)
