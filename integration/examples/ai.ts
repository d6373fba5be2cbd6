// Ask a model, wait out its rate limit, and fall back to a second one.
//
// The retries go inside the plan, so each model has a run of its own. Given as a step's `schedule`, a policy would be
// shown the first model's error, and a 401 there would keep the second from being tried.
import { OpenAiClient, OpenAiLanguageModel } from "@effect/ai-openai-compat"
import { Policy, Retry } from "@reprise/core"
import { Effect, ExecutionPlan, type Redacted } from "effect"
import { LanguageModel } from "effect/ai"

const models = ExecutionPlan.make(
  { provide: OpenAiLanguageModel.layer({ model: "large" }) },
  { provide: OpenAiLanguageModel.layer({ model: "small" }) }
)

// It waits as long as a 429 asks. A bad key, spent credit, or a wait of over a minute goes straight to the next model.
const policy = Policy.transient({ name: "ask", attempts: 3 })

export const ask = (prompt: string, provider: { apiUrl: string; apiKey: Redacted.Redacted }) =>
  LanguageModel.generateText({ prompt }).pipe(
    Retry.run(policy),
    Effect.withExecutionPlan(models),
    Effect.map((response) => response.text),
    Effect.provide(OpenAiClient.layer(provider))
  )
