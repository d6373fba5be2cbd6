// Gives each simulation a worker of its own, so that it can be stopped at any moment.
import type { Settings } from "./settings.ts"
import type { Reply } from "./worker.ts"

const TIME_LIMIT_SECONDS = 30

/** Calls `onReply` once, unless the function that it returns is called first to cancel. */
export const startSimulation = (settings: Settings, onReply: (reply: Reply) => void): (() => void) => {
  const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" })
  const listening = new AbortController()
  const cancel = (): void => {
    listening.abort()
    clearTimeout(timer)
    worker.terminate()
  }
  const finish = (reply: Reply): void => {
    cancel()
    onReply(reply)
  }
  const tooLong = `The simulation was stopped after ${TIME_LIMIT_SECONDS} seconds. Try fewer runs or fewer attempts.`
  const timer = setTimeout(() => finish({ problem: tooLong }), TIME_LIMIT_SECONDS * 1000)
  const broken = "The simulation could not start. Check that the playground's server is running, and reload the page."
  worker.addEventListener("message", ({ data }: MessageEvent<Reply>) => finish(data), { signal: listening.signal })
  worker.addEventListener("error", () => finish({ problem: broken }), { signal: listening.signal })
  worker.postMessage(settings)
  return cancel
}
