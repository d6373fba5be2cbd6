// Reads the project's Markdown pages, for the tests of the docs and the check of the installed packages.
import { existsSync, globSync, readFileSync } from "node:fs"
import { basename, dirname, join, sep } from "node:path"
import { root } from "./support.ts"

const generated = new Set(["node_modules", "dist", "coverage"])

/** What scripts/copy-manual.sh leaves behind. */
const copied = /^packages\/core\/(README\.md|CONTRIBUTING\.md|docs\/|examples\/)/

/** The project's own files that match, as paths from the root with forward slashes. */
export const filesMatching = (patterns: Array<string>) =>
  globSync(patterns, { cwd: root, exclude: (path) => generated.has(basename(path)) })
    .map((path) => path.replaceAll(sep, "/"))
    .filter((path) => !copied.test(path))
    .toSorted()

/** Every Markdown file. */
export const pages = filesMatching(["**/*.md"])

export const read = (path: string) => readFileSync(join(root, path), "utf8")

const fence = /^( *)```([^\n]*)\n(.*?)^\1```/gms

/** The fenced blocks of a page. `kind` is what follows the opening fence, such as "ts program". */
export const blocksOf = (markdown: string) =>
  Array.from(markdown.matchAll(fence), ({ 1: indent = "", 2: kind = "", 3: body = "", index }) => ({
    kind: kind.trim(),
    text: body.replace(new RegExp(`^${indent}`, "gm"), ""),
    line: markdown.slice(0, index).split("\n").length
  }))

/** The targets of a page's links and images, apart from those that name a scheme, such as https. */
export const linksOf = (markdown: string) => {
  const prose = markdown.replace(fence, "").replace(/`[^`\n]*`/g, "code")
  const links = prose.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)|\b(?:src|href)="([^"]+)"/gm)
  return Array.from(links, (match) => match[1] ?? match[2] ?? match[3] ?? "").filter((link) => !/^[a-z]+:/.test(link))
}

/** The anchors that GitHub gives to a page's headings, and those that the page declares in HTML. */
export const anchorsOf = (markdown: string) => {
  const prose = markdown.replace(fence, "")
  const anchors = new Set(Array.from(prose.matchAll(/<a (?:id|name)="([^"]+)"/g), (match) => match[1]))
  for (const { 1: heading = "" } of prose.matchAll(/^#{1,6} +(.+)$/gm)) {
    const slug = heading
      .replace(/\]\([^)]*\)/g, "")
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-")
    let anchor = slug
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`
    anchors.add(anchor)
  }
  return anchors
}

/** Whether a page's link leads to something inside `folder`, and to one of its headings if it names one. */
export const resolves = (folder: string, link: string, page: string, from = dirname(page)) => {
  const [path = "", anchor] = decodeURI(link).split("#")
  const target = path === "" ? page : join(from, path)
  const file = join(folder, target)
  if (target.startsWith("..") || !existsSync(file)) return false
  return anchor === undefined || !file.endsWith(".md") || anchorsOf(readFileSync(file, "utf8")).has(anchor)
}
