// The ways in which a server limits its callers. Times are in milliseconds, and never decrease.

/** One server's record of what it has accepted. */
export interface Limit {
  /** Milliseconds until it would accept a call: 0 if now. */
  untilFree(now: number): number
  /** Counts a call that it accepts, and that will take `duration`. */
  take(now: number, duration: number): void
  /** Counts a call that it refuses. */
  charge?(): void
}

/** A token bucket. With a `debt`, refused calls take tokens too, until that many are owed. */
export const bucket = (perSecondAt: (now: number) => number, burst: number, debt = 0): Limit => {
  let tokens = burst
  let filledAt = 0
  return {
    untilFree: (now) => {
      tokens = Math.min(burst, tokens + ((now - filledAt) * perSecondAt(now)) / 1000)
      filledAt = now
      return tokens > 1 - 1e-6 ? 0 : ((1 - tokens) * 1000) / perSecondAt(now)
    },
    take: () => {
      tokens--
    },
    charge: () => {
      if (debt > 0) tokens = Math.max(-debt, tokens - 1)
    }
  }
}

/** So many calls in each window. */
export const fixedWindow = (calls: number, length: number): Limit => {
  let end = 0
  let left = 0
  return {
    untilFree: (now) => {
      if (now >= end) [end, left] = [(Math.floor(now / length) + 1) * length, calls]
      return left > 0 ? 0 : end - now
    },
    take: () => {
      left--
    }
  }
}

/** So many calls at a time. */
export const slots = (count: number): Limit => {
  const freeAt = Array.from({ length: count }, () => 0)
  return {
    untilFree: (now) => Math.max(0, Math.min(...freeAt) - now),
    take: (now, duration) => {
      freeAt[freeAt.indexOf(Math.min(...freeAt))] = now + duration
    }
  }
}
