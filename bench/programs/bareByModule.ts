import * as Effect from "effect/Effect"

const call = Effect.suspend(() => (Math.random() < 0.5 ? Effect.fail({ status: 503 }) : Effect.succeed("ok")))

Effect.runFork(call)
