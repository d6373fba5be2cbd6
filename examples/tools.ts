// Let a model call a tool that writes, and never write twice.
//
// `generateText` runs the tools, so a retry runs them again. With `repeatWrites: false`, the call is retried only until
// a tool has written. Do not put it in an `ExecutionPlan`, whose next step would run the tools again.
import { Classifier, Policy, Retry } from "@reprise/core"
import { Effect, Schema } from "effect"
import { LanguageModel, Tool, Toolkit } from "effect/ai"

const toolkit = Toolkit.make(
  Tool.make("SendMessage", { parameters: Schema.Struct({ text: Schema.String }), success: Schema.String }),
  Tool.make("GetPrice", { parameters: Schema.Struct({ item: Schema.String }), success: Schema.Number })
)

export const assist = (prompt: string, send: (text: string) => Effect.Effect<string, Error>) =>
  LanguageModel.generateText({ prompt, toolkit }).pipe(
    Retry.run(Policy.transient({ repeatWrites: false })),
    Effect.provide(
      toolkit.toLayer({
        // `Classifier.unapplied` marks the call as a write. A POST through `HttpRetry` is one already.
        SendMessage: ({ text }) =>
          send(text).pipe(
            Retry.run({ retryOn: Classifier.unapplied }),
            Effect.orElseSucceed(() => "Delivery was not confirmed.")
          ),
        GetPrice: () => Effect.succeed(42)
      })
    )
  )
