// Turns declared types into signatures for reading, by leaving out what is there only to guide TypeScript's inference.
import { withoutComments } from "./declarations.ts"

/** The position of the bracket that closes the one at `open`. */
const closing = (text: string, open: number): number => {
  let depth = 0
  for (let at = open; at < text.length; at++) {
    if ("<([{".includes(text[at]!)) depth++
    if (">)]}".includes(text[at]!) && text[at - 1] !== "=" && --depth === 0) return at
  }
  throw new Error(`A bracket is not closed in ${text}`)
}

/** Replaces each `prefix<inside>`. */
const replaceGeneric = (text: string, prefix: RegExp, replace: (inside: string) => string): string => {
  const match = new RegExp(`(?:${prefix.source})<`).exec(text)
  if (match === null) return text
  const open = match.index + match[0].length - 1
  const close = closing(text, open)
  const replaced = text.slice(0, match.index) + replace(text.slice(open + 1, close)) + text.slice(close + 1)
  return replaceGeneric(replaced, prefix, replace)
}

/** A type on one line, without its scaffolding. */
export const simplify = (type: string): string => {
  let text = withoutComments(type).replace(/\s+/g, " ").trim()
  text = replaceGeneric(text, /NoInfer/, (inside) => inside)
  // These only turn a mistake into a clear compile error.
  text = replaceGeneric(text, / & (?:Blocks|MethodSuits)| \| KnownTag/, () => "")
  // The type parameters of a function, which are always inferred.
  text = replaceGeneric(text, /(?<=^|[ (])/, () => "")
  return (
    text
      // `beforeRetry` has type parameters of its own, which end up in `X` and `R`.
      .replace(/(, (out )?| \| )[XR]B( = \w+)?(?=[,>| ])/g, "")
      .replace(/<XB>/, "<X, R>")
      .replace(/\b(readonly|in|out) (?=\w)/g, "")
      .replace(/\b(\w+)\.\1\b/g, "$1")
      .replace(/(\w\?: [^;]*?) \| undefined(?=;)/g, "$1")
      .replace(/;(?= \}|$)/g, "")
  )
}

/** The parameters of a call, which are split at the commas outside any bracket. */
const splitParameters = (list: string): Array<string> => {
  for (let at = 0; at < list.length; at++) {
    if ("<([{".includes(list[at]!)) at = closing(list, at)
    else if (list[at] === ",") return [list.slice(0, at), ...splitParameters(list.slice(at + 2))]
  }
  return [list]
}

/** Writes `name(parameters): result`, with a line for each parameter if it is long. */
const formatCall = (name: string, signature: string): string => {
  const close = closing(signature, 0)
  const parameters = signature.slice(1, close)
  const result = signature.slice(close + 1).replace(/^(:| =>) /, "")
  const oneLine = `${name}(${parameters}): ${result}`
  if (oneLine.length <= 100) return oneLine
  return `${name}(\n  ${splitParameters(parameters).join(",\n  ")}\n): ${result}`
}

/** The signatures of a constant. A form that is made for `pipe` is left out, and reported as `pipeable`. */
export const signaturesOf = (name: string, code: string) => {
  const type = withoutComments(code).replace(/^export declare const \w+: /, "")
  const hasOverloads = /^(\w+ & )?\{\n/.test(type)
  const all = (hasOverloads ? type.match(/^ {4}[<(].*(\n {4}( {4}|\}).*)*/gm)! : [type]).map(simplify)
  const dataFirst = all.filter((signature) => signature.startsWith("(self: ") && !signature.includes("WholeInput"))
  const shown = dataFirst.length > 0 ? dataFirst : all
  return {
    signatures: shown.map((each) => (each.startsWith("(") ? formatCall(name, each) : `${name}: ${each}`)),
    pipeable: shown.length < all.length
  }
}
