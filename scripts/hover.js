// Copies the doc comment of each export with overloads onto its signatures, in the built declarations.
// Over a call, an editor shows the comment of the signature that was chosen, and not that of the export.
import { readdirSync, readFileSync, writeFileSync } from "node:fs"

const opensOverloads = /^export declare const \w+: (\w+ & )?\{$/
const isSignature = /^ {4}[<(]/

/** Adds the copies that are missing, and says where all of them are. */
const copyComments = (lines) => {
  const copies = []
  let comment = []
  for (let at = 0; at < lines.length; at++) {
    if (opensOverloads.test(lines[at])) {
      const above = lines.slice(0, at)
      comment = above.slice(above.findLastIndex((line) => line.startsWith("/**")))
    } else if (lines[at] === "};") {
      comment = []
    } else if (comment.length > 0 && isSignature.test(lines[at])) {
      if (!lines[at - 1].endsWith("*/")) {
        lines.splice(at, 0, ...comment.map((line) => `    ${line}`))
        at += comment.length
      }
      copies.push({ start: at - comment.length, length: comment.length })
    }
  }
  return copies
}

/** Keeps "go to definition" right. tsc may write a map afresh and leave its declarations, so each is judged by itself. */
const shiftMap = (file, copies) => {
  const map = JSON.parse(readFileSync(file, "utf8"))
  // A group for each line. That of a copied comment is empty, once the map has been shifted.
  const groups = map.mappings.split(";")
  if (groups[copies[0].start] === "") return
  for (const { length, start } of copies) groups.splice(start, 0, ...Array.from({ length }, () => ""))
  writeFileSync(file, JSON.stringify({ ...map, mappings: groups.join(";") }))
}

const update = (file) => {
  const text = readFileSync(file, "utf8")
  const lines = text.split("\n")
  const copies = copyComments(lines)
  if (lines.join("\n") !== text) writeFileSync(file, lines.join("\n"))
  if (copies.length > 0) shiftMap(`${file}.map`, copies)
}

for (const dist of ["packages/schedules/dist", "packages/core/dist"]) {
  for (const name of readdirSync(dist)) if (name.endsWith(".d.ts")) update(`${dist}/${name}`)
}
