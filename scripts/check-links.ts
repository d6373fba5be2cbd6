// Fails if a Markdown page in one of the given packages links to a file or heading that its package does not hold.
import { globSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { linksOf, resolves } from "../test/markdown.ts"

for (const folder of process.argv.slice(2)) {
  const pages = globSync("**/*.md", { cwd: folder, exclude: ["node_modules"] })
  if (!pages.includes("README.md")) throw new Error(`${folder} has no README.md`)

  const links = pages.flatMap((page) =>
    linksOf(readFileSync(join(folder, page), "utf8")).map((link) => ({ page, link }))
  )
  const dead = links.filter(({ page, link }) => !resolves(folder, link, page))
  for (const { page, link } of dead) console.error(`${page} has a dead link: ${link}`)
  console.log(`${folder}: ${pages.length} pages, ${links.length} links, ${dead.length} dead`)
  if (dead.length > 0) process.exitCode = 1
}
