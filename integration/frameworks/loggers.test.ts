import { expect, it } from "@effect/vitest"
import { Monitor } from "@reprise/core"
import { Effect } from "effect"
import pino from "pino"
import winston from "winston"
import { exercise, exhausted, retrying, sink } from "../../packages/core/test/monitors/lines.ts"
import { play } from "../../packages/core/test/support/scenario.ts"

it.effect("logger writes one line an event to pino", () =>
  Effect.gen(function* () {
    const { lines, stream } = sink()
    yield* exercise(Monitor.logger(pino(stream)))
    expect(lines.map((line) => JSON.parse(line))).toMatchObject([
      { level: 30, msg: retrying },
      { level: 50, msg: exhausted }
    ])
  })
)

it.effect("logger writes one line an event to winston, at the nearest level", () =>
  Effect.gen(function* () {
    const { lines, stream } = sink()
    const logger = winston.createLogger({ level: "debug", transports: [new winston.transports.Stream({ stream })] })
    yield* exercise(Monitor.logger(logger, { retrying: "Trace", exhausted: "Fatal" }))
    yield* play(Effect.die("bug"), { monitor: Monitor.logger(logger) })
    yield* play(Effect.void, { monitor: Monitor.logger(logger) })
    yield* Effect.promise(() => new Promise((resolve) => logger.end(resolve)))
    expect(lines.map((line) => JSON.parse(line))).toEqual([
      { level: "debug", message: retrying },
      { level: "error", message: exhausted },
      { level: "warn", message: "operation: attempt 1 failed, not retrying: bug" }
    ])
  })
)
