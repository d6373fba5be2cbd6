// What the tests of loggers and writers have in common.
import { Writable } from "node:stream"
import { Backoff, type Policy } from "@reprise/core"
import { Effect } from "effect"
import { failing, play, script } from "../support/scenario.ts"

export const sink = () => {
  const lines: Array<string> = []
  const stream = new Writable({ write: (chunk, _, done) => (lines.push(String(chunk)), done()) })
  return { lines, stream }
}

/** A failure, a silent failure, and a last failure whose text holds a line break and format directives. */
export const exercise = (monitor: Policy.Options["monitor"]) =>
  play(script(failing, Effect.fail("quiet"), Effect.fail("100%s %d\nFORGED")), {
    name: "sync",
    backoff: Backoff.constant(1500),
    retryOn: (error) => (error === "quiet" ? "retrySilently" : "retry"),
    monitor
  })

export const retrying = "sync: attempt 1 failed, retrying in 1.5s: Down"
export const exhausted = "sync: attempt 3 failed, giving up (termination): 100%s %d\\nFORGED"
