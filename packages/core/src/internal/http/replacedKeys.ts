/** Far more redirects than one client has between their response and their next hop. */
const MOST_KEYS = 1000

/**
 * A retry is sent with its call's first `Idempotency-Key`, in place of the one that middleware has just made. If it is
 * redirected, a `followRedirects` above us builds the next hop from the request as it was made, and sends that as a new
 * call. This gives that hop the first key too, or the server would take it for a new write.
 */
export class ReplacedKeys {
  readonly #firstKeys = new Map<string, string>()

  /** Notes that a request which was made with one key, and sent with another, has been redirected. */
  remember(made: string, sent: string): void {
    this.#firstKeys.set(made, sent)
    // Nothing takes the key of a redirect that is not followed.
    const [oldest] = this.#firstKeys.keys()
    if (oldest && this.#firstKeys.size > MOST_KEYS) this.#firstKeys.delete(oldest)
  }

  /** The key with which to send a call's first request. */
  take(made: string): string {
    const first = this.#firstKeys.get(made)
    this.#firstKeys.delete(made)
    return first ?? made
  }
}
