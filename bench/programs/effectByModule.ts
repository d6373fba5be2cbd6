import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"

const call = Effect.suspend(() => (Math.random() < 0.5 ? Effect.fail({ status: 503 }) : Effect.succeed("ok")))

Effect.runFork(
  Effect.retry(
    call,
    Schedule.min([Schedule.exponential(100), Schedule.spaced(5000)]).pipe(
      Schedule.jittered,
      Schedule.upTo({ times: 5 }),
      Schedule.setInputType<{ status: number }>(),
      Schedule.while(({ input }) => input.status >= 500)
    )
  )
)
