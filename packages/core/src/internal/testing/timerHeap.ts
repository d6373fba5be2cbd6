// The priority queue of the virtual clock's timers.

/** A timer of the virtual clock. */
export interface Timer {
  readonly at: bigint
  /** Breaks ties, so that timers which are due together fire in the order that they were set. */
  readonly order: number
  readonly wake: () => void
  /** Its position in the heap, or -1 once it has left. */
  index: number
}

const isBefore = (a: Timer, b: Timer): boolean => (a.at === b.at ? a.order < b.order : a.at < b.at)

/** A binary heap with the soonest timer on top. A simulation holds tens of thousands, and cancels most. */
export class TimerHeap {
  readonly #timers: Array<Timer> = []
  #added = 0

  get soonest(): Timer | undefined {
    return this.#timers[0]
  }

  add(at: bigint, wake: () => void): Timer {
    const timer = { at, order: this.#added++, wake, index: this.#timers.length }
    this.#timers.push(timer)
    this.#settle(timer)
    return timer
  }

  /** Removes a timer. Does nothing if it was already removed. */
  remove(timer: Timer): void {
    const last = timer.index >= 0 ? this.#timers.at(-1) : undefined
    if (!last) return
    this.#swap(timer, last)
    this.#timers.pop()
    timer.index = -1
    if (last !== timer) this.#settle(last)
  }

  /** Moves a timer up or down until it is in order. */
  #settle(timer: Timer): void {
    for (;;) {
      const parent = timer.index > 0 ? this.#timers[(timer.index - 1) >> 1] : undefined
      const left = this.#timers[2 * timer.index + 1]
      const right = this.#timers[2 * timer.index + 2]
      const child = left && right && isBefore(right, left) ? right : left
      if (parent && isBefore(timer, parent)) this.#swap(timer, parent)
      else if (child && isBefore(child, timer)) this.#swap(timer, child)
      else return
    }
  }

  #swap(a: Timer, b: Timer): void {
    const { index } = a
    this.#timers[(a.index = b.index)] = a
    this.#timers[(b.index = index)] = b
  }
}
