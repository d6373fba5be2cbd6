// Signs that the request which failed was not the call's first. An earlier one may have been applied.
import { failedElsewhere } from "./elsewhere.ts"
import { at, chain, text } from "./shape.ts"

/** AWS, got and Stripe say when they have retried by themselves. */
const wasRetried = (link: unknown): boolean => {
  // kafkajs reconnects after a lost reply, even with `retries: 0`.
  if (text(link, "name").startsWith("KafkaJS")) return true
  const attempts = at(link, "$metadata.attempts")
  const retries = at(link, "request.retryCount")
  if (typeof retries === "number" && retries > 0) return true
  return (typeof attempts === "number" && attempts > 1) || /Request was retried \d+ times/.test(text(link, "message"))
}

/** Whether an error shows a redirect, or a retry by the client itself. */
export const showsEarlierRequest = (error: unknown): boolean => failedElsewhere(error) || chain(error).some(wasRetried)
