// A doubly linked list, for queues that a value can leave at any time.

/** A value's node in the list. */
export interface Node<A> {
  readonly value: A
  before: Node<A> | undefined
  after: Node<A> | undefined
  isListed: boolean
}

/** Adding, removing and reading the first value take constant time. Finding a Set's oldest entry does not. */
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

  /** Removes a node. Does nothing if it was already removed. */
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
