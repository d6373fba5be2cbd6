/** A value's place in a queue. */
export interface Node<A> {
  readonly value: A
  before: Node<A> | undefined
  after: Node<A> | undefined
  isListed: boolean
}

/** First in, first out, and any value can leave early. Each step takes constant time, which a Set's oldest entry does not. */
export class LinkedList<A> {
  size = 0
  first: Node<A> | undefined
  #last: Node<A> | undefined

  add(value: A): Node<A> {
    const place = { value, before: this.#last, after: undefined, isListed: true }
    if (this.#last) this.#last.after = place
    else this.first = place
    this.#last = place
    this.size++
    return place
  }

  /** Does nothing for a place that has left already. */
  remove(place: Node<A>): void {
    if (!place.isListed) return
    const { after, before } = place
    if (before) before.after = after
    else this.first = after
    if (after) after.before = before
    else this.#last = before
    place.before = place.after = undefined
    place.isListed = false
    this.size--
  }
}
