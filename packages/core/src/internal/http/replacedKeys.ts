// Keeps a retry's `Idempotency-Key` the same across a redirect.

/** The most keys remembered. One client has far fewer redirects than this waiting to be followed at any moment. */
const MOST_KEYS = 1000

/**
 * A retry is sent with the first attempt's `Idempotency-Key`, in place of the one that middleware has just generated.
 * If the retry is redirected, a `followRedirects` around our client builds the next request with the generated key, and
 * sends it as a new call. This class gives that call the first key too, or the server would treat it as a new write.
 */
export class ReplacedKeys {
  readonly #firstKeys = new Map<string, string>()

  /** Records that a redirected request was built with the key `made`, but sent with the key `sent`. */
  remember(made: string, sent: string): void {
    this.#firstKeys.set(made, sent)
    // Drop the oldest, because the key of a redirect that is not followed is never taken.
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
