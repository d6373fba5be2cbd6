import { Effect, Exit } from "effect"

/** Resources numbered from 1, and a log of what happens to them. */
export const resources = () => {
  const log: Array<string> = []
  let made = 0
  const acquire = Effect.acquireRelease(
    Effect.sync(() => (log.push(`open ${++made}`), made)),
    (id, exit) => Effect.sync(() => log.push(`close ${id} ${Exit.isSuccess(exit) ? "commit" : "rollback"}`))
  )
  return { log, acquire, note: (text: string) => Effect.sync(() => log.push(text)) }
}
