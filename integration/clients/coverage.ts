// Reads and rewrites the table of covered clients in this folder's README.
import { readFileSync, writeFileSync } from "node:fs"

/** One line of the table. */
export interface Coverage {
  readonly group: string
  readonly client: string
  readonly version: string
  readonly errors: number
  /** Errors that are read as less hopeful than they are. */
  readonly missed: number
  /** Errors that are read as more hopeful than they are, because they show no sign of what happened. */
  readonly noSign: number
}

const page = new URL("README.md", import.meta.url)

const headings = ["group", "client", "version", "errors tested", "missed", "no sign"]

const TABLE = /^\| group +\| client .*\n(?:\|.*\n)+/m

/** The lines of the table. */
export const readCoverage = (): Array<Coverage> => {
  const lines = TABLE.exec(readFileSync(page, "utf8"))?.[0].trim().split("\n").slice(2) ?? []
  return lines.map((line) => {
    const [, group = "", client = "", version = "", errors, missed, noSign] = line.split("|").map((cell) => cell.trim())
    return { group, client, version, errors: Number(errors), missed: Number(missed), noSign: Number(noSign) }
  })
}

/** Replaces the lines of one group. The columns are padded as the formatter would pad them. */
export const writeCoverage = (group: string, measured: ReadonlyArray<Coverage>): void => {
  const body = [...readCoverage().filter((line) => line.group !== group), ...measured]
    .toSorted((a, b) => a.group.localeCompare(b.group, "en"))
    .map((line) => [line.group, line.client, line.version, line.errors, line.missed, line.noSign].map(String))
  const widths = headings.map((_, column) => Math.max(...[headings, ...body].map((cells) => cells[column]!.length)))
  const table = [headings, widths.map((width) => "-".repeat(width)), ...body]
    .map((cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column]!)).join(" | ")} |\n`)
    .join("")
  writeFileSync(page, readFileSync(page, "utf8").replace(TABLE, table))
}
