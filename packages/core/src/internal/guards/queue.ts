/** A value's place in a queue. */
export interface Place<A> {
  readonly value: A
  before: Place<A> | undefined
  after: Place<A> | undefined
  isQueued: boolean
}

/** First in, first out, and any value can leave early. Each step takes constant time, which a Set's oldest entry does not. */
export class Queue<A> {
  size = 0
  first: Place<A> | undefined
  #last: Place<A> | undefined

  add(value: A): Place<A> {
    const place = { value, before: this.#last, after: undefined, isQueued: true }
    if (this.#last) this.#last.after = place
    else this.first = place
    this.#last = place
    this.size++
    return place
  }

  /** Does nothing for a place that has left already. */
  remove(place: Place<A>): void {
    if (!place.isQueued) return
    const { after, before } = place
    if (before) before.after = after
    else this.first = after
    if (after) after.before = before
    else this.#last = before
    place.before = place.after = undefined
    place.isQueued = false
    this.size--
  }
}
