// Makes the pages of docs/api from the built declarations. test/api.test.ts compares them, and `npm run api` writes them.
import { type Declaration, membersOf, namespacesOf, read, topLevelOf } from "./declarations.ts"
import { signaturesOf, simplify } from "./signatures.ts"

interface Module {
  readonly name: string
  readonly description: string
  /** The import from an entry point. */
  readonly imports: string
  readonly declarations: ReadonlyArray<Declaration>
}

/** What comes first in the index. The other modules follow in the order of their entry points. */
const FIRST = ["Retry", "Policy", "Backoff", "Jitter", "Termination", "Classifier"]

const modules = (): Array<Module> => {
  const entries = ["index", "http", "sql", "redis", "testing"].map((file) => ({
    dist: "packages/core/dist",
    file,
    from: file === "index" ? "@reprise/core" : `@reprise/core/${file}`
  }))
  const all = [{ dist: "packages/schedules/dist", file: "index", from: "@reprise/core" }, ...entries]
  const namespaces = all.flatMap(({ dist, file, from }) =>
    namespacesOf(`${dist}/${file}.d.ts`).map(({ description, name }) => ({
      name,
      description,
      imports: `import { ${name} } from "${from}"`,
      declarations: topLevelOf(`${dist}/${name}.d.ts`)
    }))
  )
  // The entry points export the errors one by one, and not as a namespace.
  const errors = {
    name: "Errors",
    description: "The errors that Reprise can add to your own.",
    imports: entries
      .flatMap(({ dist, file, from }) => {
        const names = /^export (\{.*\}) from "\.\/Errors\.ts"/m.exec(read(`${dist}/${file}.d.ts`))?.[1]
        return names === undefined ? [] : [`import ${names} from "${from}"`]
      })
      .join("\n"),
    declarations: topLevelOf("packages/core/dist/Errors.d.ts")
  }
  const rank = ({ name }: Module) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length)
  return [...namespaces, errors].toSorted((a, b) => rank(a) - rank(b))
}

const NOTICE = "<!-- Generated from the doc comments by `npm run api`. Edit those, and not this page. -->"

const blocks = (...parts: Array<string | false | undefined>) => parts.filter(Boolean).join("\n\n")

// An excerpt is not compiled with its page. The examples are compiled where they stand, in the source.
const excerpt = (code: string) => `\`\`\`ts excerpt\n${code}\n\`\`\``

const oneLine = (text: string) => text.replace(/\s+/g, " ")

const firstSentence = (text: string) => oneLine(text).split(/(?<=\.) (?=[A-Z`])/)[0]!

const isExported = ({ code }: Declaration) => code.startsWith("export ")

const isConstant = ({ code }: Declaration) => code.startsWith("export declare const ")

/** The heading of a type says so, because `Retry.report` and `Retry.Report` would otherwise share an anchor. */
const headingOf = (module: Module, declaration: Declaration) => {
  if (module.name === "Errors" || !isExported(declaration)) return declaration.name
  return `${module.name}.${declaration.name}${isConstant(declaration) ? "" : " (type)"}`
}

const anchorOf = (heading: string) => heading.toLowerCase().replace(/[.()]/g, "").replaceAll(" ", "-")

const memberItem = ({ code, description, name }: Declaration) => {
  const type = simplify(code).replace(/^\w+\??:? ?/, "")
  const optional = code.includes(`${name}?:`)
  const shownType = optional ? type.replace(/ \| undefined$/, "") : type
  return `- **\`${name}${optional ? "?" : ""}\`**: \`${shownType}\`${description && `\\\n  ${oneLine(description)}`}`
}

/** Links to the interface that another extends, whose members are not repeated. */
const parentLink = (module: Module, heading: string) => {
  const [, owner, name] = / extends (?:(\w+)\.)?(\w+)/.exec(heading) ?? []
  if (name === undefined) return undefined
  const parent = module.declarations.find((each) => each.name === name)!
  const target = owner
    ? `${owner}.md#${anchorOf(`${owner}.${name} (type)`)}`
    : `#${anchorOf(headingOf(module, parent))}`
  return `It includes every member of [\`${owner ? `${owner}.` : ""}${name}\`](${target}).`
}

/** A type's definition. The members of an interface or a class are a list, with their comments. */
const typeDetails = (module: Module, declaration: Declaration) => {
  const code = declaration.code.replace(/^export (declare )?/, "")
  const members = membersOf(declaration)
  const list = members.map(memberItem).join("\n")
  if (code.startsWith("class ")) return list
  if (code.startsWith("interface ")) {
    const heading = simplify(code.slice(0, code.indexOf(" {\n")))
    return blocks(excerpt(heading), parentLink(module, heading), list)
  }
  return blocks(excerpt(simplify(code)), members.some((member) => member.description) && list)
}

const constantDetails = (name: string, { code }: Declaration) => {
  const { pipeable, signatures } = signaturesOf(name, code)
  const text = signatures.join("\n\n")
  const isLong = text.split("\n").length > 7 || text.split("\n").some((line) => line.length > 140)
  return blocks(
    isLong
      ? blocks("<details><summary>Signature</summary>", excerpt(text), "</details>")
      : blocks("Signature:", excerpt(text)),
    pipeable && "In a `pipe`, leave out `self`."
  )
}

/** Links to the option types that a function takes, which is where the defaults are. */
const optionLinks = (module: Module, { code }: Declaration) => {
  const signature = simplify(code.replace(/^export declare const \w+: /, ""))
  const links = module.declarations
    .filter((type) => isExported(type) && /(Options|Scenario|Handlers|PerEvent)$/.test(type.name))
    .filter((type) => new RegExp(`(?<![.\\w])${type.name}\\b`).test(signature))
    .map((type) => `[\`${type.name}\`](#${anchorOf(headingOf(module, type))})`)
  if (/\bpolicy\??: /.test(signature) && module.name !== "Policy") {
    links.unshift("[`Policy.Options`](Policy.md#policyoptions-type)")
  }
  return links.length > 0 && `Options and defaults: ${links.join(", ")}.`
}

const section = (module: Module, declaration: Declaration) => {
  const heading = headingOf(module, declaration)
  return blocks(
    `### ${heading}`,
    declaration.description,
    declaration.example && blocks("Example:", excerpt(declaration.example)),
    isConstant(declaration)
      ? blocks(constantDetails(heading, declaration), optionLinks(module, declaration))
      : typeDetails(module, declaration)
  )
}

const exportsOf = ({ declarations }: Module) => ({
  constants: declarations.filter(isConstant),
  types: declarations.filter((each) => isExported(each) && !isConstant(each))
})

const modulePage = (module: Module) => {
  const sections = (list: ReadonlyArray<Declaration>) => blocks(...list.map((each) => section(module, each)))
  const { constants, types } = exportsOf(module)
  const body = blocks(
    constants.length > 0 && blocks("## Functions and values", sections(constants)),
    types.length > 0 && blocks("## Types", sections(types))
  )
  const helpers = module.declarations.filter(
    (each) => !isExported(each) && new RegExp(`(?<![.\\w])${each.name}\\b`).test(body)
  )
  return blocks(
    NOTICE,
    `# ${module.name}`,
    `${module.description} The [index](README.md) explains how to read the types.`,
    excerpt(
      `${module.imports}\n// Or this module alone:\nimport * as ${module.name} from "@reprise/core/${module.name}"`
    ),
    body,
    helpers.length > 0 &&
      blocks("## Helper types", "These appear in the types above, but are not exported.", sections(helpers))
  )
}

const INTRODUCTION = `# API reference

These pages list everything that \`@reprise/core\` exports. If you are new to Reprise, start with the
[tutorial](../tutorial.md). \`Backoff\`, \`Jitter\`, \`Termination\` and \`Classifier\` also come by themselves, in
\`@reprise/schedules\`.

An **attempt** is one call of your code. A **run** is the first attempt together with all its retries. A **runner** is a
function that performs a run, such as \`Retry.run\`. A **hedged copy** is an extra attempt that starts while a slow one
is still running. A **defect** is an unexpected error, which Effect keeps apart from the typed ones.

A duration can be text, such as \`"2 seconds"\`, a \`Duration\`, or a number of milliseconds.

The types are simplified for reading: they leave out what only guides TypeScript's inference. \`A\` is your result, \`E\`
your error and \`R\` the services that your code needs. \`X\` is the errors that the policy adds, such as a timeout, and
\`R2\` the services that it needs. In the examples, names such as \`fetchUser\` stand for your own code.`

const indexSection = (module: Module) => {
  const { constants, types } = exportsOf(module)
  const items = [...constants, ...types].map((each) => {
    const heading = headingOf(module, each)
    return `- [${heading}](${module.name}.md#${anchorOf(heading)}): ${firstSentence(each.description)}`
  })
  return blocks(`## [${module.name}](${module.name}.md)`, module.description, items.join("\n"))
}

/** The text of each page, by the name of its file. */
export const referencePages = (): Record<string, string> => {
  const all = modules()
  return Object.fromEntries([
    ["README.md", `${blocks(NOTICE, INTRODUCTION, ...all.map(indexSection))}\n`],
    ...all.map((module) => [`${module.name}.md`, `${modulePage(module)}\n`])
  ])
}
