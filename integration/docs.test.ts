// The docs tell the truth: their programs print what is shown, their tests pass, and their links lead somewhere.
// integration/compiles.test.ts checks the types of the same blocks.
import { spawn } from "node:child_process"
import { once } from "node:events"
import { closeSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { afterAll, describe, expect, it } from "@effect/vitest"
import { blocksOf, filesMatching, linksOf, pages, read, resolves } from "../test/markdown.ts"
import { root } from "../test/support.ts"

// Inside the project, so that a program finds the built packages by name.
mkdirSync(join(root, ".scratch"), { recursive: true })
const folder = mkdtempSync(join(root, ".scratch", "docs-"))
afterAll(() => rmSync(folder, { recursive: true, force: true }))

const save = (page: string, block: { text: string; line: number }) => {
  const file = join(folder, `${page.replaceAll("/", "-")}-${block.line}.ts`)
  writeFileSync(file, block.text)
  return file
}

/** Runs a program. Both of its streams go to one file, which keeps their lines in the order that a terminal shows. */
const run = async (file: string) => {
  const log = openSync(`${file}.log`, "w")
  const env = { ...process.env, FORCE_COLOR: undefined, NO_COLOR: "1", NODE_COMPILE_CACHE: join(folder, "cache") }
  const child = spawn(process.execPath, ["--disable-warning=ExperimentalWarning", file], {
    cwd: folder,
    env,
    stdio: ["ignore", log, log],
    timeout: 60_000
  })
  const [status] = await once(child, "close")
  closeSync(log)
  return { status, output: readFileSync(`${file}.log`, "utf8") }
}

/** Hides what differs between two runs of a program, or between two machines. */
const masked = (output: string) =>
  output
    .replace(/\d{4}-\d\d-\d\dT(?=\d\d:)/g, "")
    .replace(/\d\d:\d\d:\d\d\.\d{3}/g, "<time>")
    .replace(/(?<=\(|fiber=|"fiberId": ?")#\d+/g, "<fiber>")
    .replace(/(retry\.elapsed_ms\W+)[\d.]+/g, "$1<elapsed>")
    .replace(/(?:\n +at .*(?::\d+\)?|<anonymous>\)?))+/g, "\n<stack>")
    .replace(/ +$/gm, "")
    .trimEnd()

describe.concurrent("programs", () => {
  for (const page of pages) {
    const blocks = blocksOf(read(page))
    for (const [index, block] of blocks.entries()) {
      if (block.kind !== "ts program") continue
      const next = blocks.slice(index + 1).find(({ kind }) => kind === "text output" || kind === "ts program")
      const shown = next?.kind === "text output" ? next.text : ""
      it(`${page}:${block.line} prints what is shown`, async ({ expect }) => {
        const { status, output } = await run(save(page, block))
        expect(masked(output)).toBe(masked(shown))
        expect(status, output).toBe(0)
      })
    }
  }
})

for (const page of pages) {
  const blocks = blocksOf(read(page))

  it(`${page} has no broken link`, () => {
    expect(linksOf(read(page)).filter((link) => !resolves(root, link, page))).toEqual([])
  })

  if (blocks.some(({ kind }) => kind === "text output")) {
    it(`${page} shows no output without its program`, () => {
      const pairs = blocks.filter(({ kind }) => kind === "text output" || kind === "ts program")
      const orphans = pairs.filter(
        ({ kind }, index) => kind === "text output" && pairs[index - 1]?.kind !== "ts program"
      )
      expect(orphans).toEqual([])
    })
  }

  // A block fenced "ts test" is a whole test file. Importing it adds its tests to this suite.
  for (const block of blocks.filter(({ kind }) => kind === "ts test")) {
    describe(`${page}:${block.line}`, async () => {
      await import(save(page, block))
    })
  }
}

it("every page that the source or an example names exists", () => {
  const sources = filesMatching(["{packages,examples,integration,bench,scripts,playground,runtimes}/**/*.{ts,js,sh}"])
  const mentions = sources.flatMap((source) =>
    Array.from(read(source).matchAll(/(?<![\w/])docs\/[\w/.#-]*\w/g), ([link]) => ({ source, link }))
  )
  expect(mentions).not.toEqual([])
  expect(mentions.filter(({ source, link }) => !resolves(root, link, source, "."))).toEqual([])
})
