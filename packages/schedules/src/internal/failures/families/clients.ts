// Classifies the errors of child processes, and the timeouts and aborts that clients raise themselves.
import type { Family } from "../family.ts"
import { field, namesOf, text } from "../shape.ts"

/** Source: node:child_process. An exit status is no HTTP status, and a command's timeout is not the network's. */
export const childProcess: Family = {
  keysOf: (link) => {
    const hasExited = field(link, "signal") !== undefined && (field(link, "pid") ?? field(link, "cmd")) !== undefined
    return hasExited ? [] : undefined
  },
  kinds: {},
  otherwise: "lasting"
}

/** What clients raise by themselves, by name, code or whole message. Source: the client named on each line. */
export const clients: Family = {
  // undici reports a proxy's 503 as an AbortError, and network.ts tells the two apart.
  keysOf: (link) =>
    text(link, "code") === "UND_ERR_ABORTED"
      ? undefined
      : [...namesOf(link), text(link, "code"), text(link, "message")],
  kinds: {
    AbortError: "lasting", // the platform, and most clients
    ERR_CANCELED: "lasting", // axios
    "Request was aborted.": "lasting", // openai
    TimeoutError: "transient", // the platform, ky, AWS, redis
    "Request timed out.": "transient", // openai
    APIConnectionTimeoutError: "transient" // openai
  }
}
