// Stream a model's answer with Vercel's `ai` or with openai. A failure is retried only before the first token.
import { Policy, Retry } from "@reprise/core"
import { type LanguageModel, streamText } from "ai"
import { Data, Effect, Stream } from "effect"
import type OpenAI from "openai"

/** The answer failed, or ended before the model had finished. */
export class AnswerError extends Data.TaggedError("AnswerError")<{ readonly cause: unknown }> {}

const failed = (cause: unknown) => new AnswerError({ cause })
const cutShort = () => failed(new Error("The stream ended before the model had finished"))

// The timeout bounds each silence, and not the whole answer.
const policy = Policy.transient({ name: "answer" }).pipe(Policy.attemptTimeout("30 seconds"))

/** The tokens of an answer, through `ai`. */
export const answerWithAi = (model: LanguageModel, prompt: string) =>
  Effect.gen(function* () {
    // It aborts when this attempt ends, which closes a request that has stalled.
    const abortSignal = yield* Effect.abortSignal
    // `textStream` hides errors, so read every part. Without `onError`, the SDK also prints each error.
    const { fullStream } = streamText({ model, prompt, abortSignal, maxRetries: 0, onError: () => {} })
    return Stream.fromAsyncIterable(fullStream, failed)
  }).pipe(
    Stream.unwrap,
    // Keep only text, or the SDK's "start" part would count as the first element.
    Stream.flatMap((part) => {
      if (part.type === "error") return Stream.fail(failed(part.error))
      if (part.type === "finish" && part.finishReason === "other" && !part.rawFinishReason)
        return Stream.fail(cutShort())
      return part.type === "text-delta" && part.text ? Stream.succeed(part.text) : Stream.empty
    }),
    Retry.stream(policy, { untilFirstElement: true })
  )

/** The tokens of an answer, through openai. */
export const answerWithOpenAi = (client: OpenAI, model: string, prompt: string) =>
  Effect.gen(function* () {
    const signal = yield* Effect.abortSignal
    const messages = [{ role: "user" as const, content: prompt }]
    const chunks = yield* Effect.tryPromise({
      try: () => client.chat.completions.create({ model, messages, stream: true }, { signal, maxRetries: 0 }),
      catch: failed
    })
    // The SDK reports no error if the response ends early but cleanly, as it can behind a proxy.
    let hasFinished = false
    return Stream.fromAsyncIterable(chunks, failed).pipe(
      Stream.map(({ choices: [choice] }) => {
        if (choice?.finish_reason) hasFinished = true
        return choice?.delta.content ?? ""
      }),
      // The first chunk has a role and no text, and must not count as the first element.
      Stream.filter((text) => text !== ""),
      Stream.concat(Stream.suspend(() => (hasFinished ? Stream.empty : Stream.fail(cutShort()))))
    )
  }).pipe(Stream.unwrap, Retry.stream(policy, { untilFirstElement: true }))
