// Types that the public modules re-export.

/** What a policy would do if every attempt failed immediately. Times are in milliseconds. */
export interface Preview {
  /**
   * The shortest and the longest possible wait before each retry, for up to 100 retries. `max` includes time in a
   * budget's queue.
   */
  readonly waits: ReadonlyArray<{ readonly min: number; readonly max: number }>
  /**
   * The longest that a run can spend waiting in total. It is `Infinity` if there is no time limit and more than 10,000
   * retries are possible.
   */
  readonly worstTotal: number
  /**
   * Whether the run ever gives up. An Effect Schedule that is still going after 10,000 retries is assumed never to end.
   */
  readonly ends: boolean
}
