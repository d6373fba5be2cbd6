// Types that the public modules hand on.

/** What a policy does when every attempt fails at once. Times are in milliseconds. */
export interface Preview {
  /** The shortest and the longest wait before each retry that can happen, up to the first 100. The longest includes a budget's queue. */
  readonly waits: ReadonlyArray<{ readonly min: number; readonly max: number }>
  /** The most time that a run can spend waiting. `Infinity` if no time limit bounds it and it can pass 10,000 retries. */
  readonly worstTotal: number
  /** Whether a run ever ends. One of Effect's schedules that outlasts 10,000 retries, at any time, is taken to be endless. */
  readonly ends: boolean
}
