// Text reaches the page only as text nodes, never as HTML.

/** An element of index.html. */
export const byId = (id: string): HTMLElement => {
  const found = document.getElementById(id)
  if (!found) throw new Error(`The page has no element with the id "${id}".`)
  return found
}

/** A new element. */
export const element = <Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
  ...children: Array<Node | string>
): HTMLElementTagNameMap[Tag] => {
  const created = Object.assign(document.createElement(tag), properties)
  created.append(...children)
  return created
}
