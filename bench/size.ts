// What the package costs before it runs.
import { fileURLToPath } from "node:url"
import { gzipSync } from "node:zlib"
import * as esbuild from "esbuild"
import * as vite from "vite"
import { inFreshProcess, inTurns, mapValues } from "./measure.ts"

const pathOf = (file: string): string => fileURLToPath(new URL(`programs/${file}`, import.meta.url))

const programs = mapValues({ "Retry.run": "reprise.ts", "Effect.retry": "effect.ts" }, pathOf)

/** The same programs, importing each module by itself, and one that does not retry at all. */
export const byModule = mapValues(
  { "Retry.run": "repriseByModule.ts", "Effect.retry": "effectByModule.ts", "no retries": "bareByModule.ts" },
  pathOf
)

const gzipped = (code: string | undefined): number => (code ? gzipSync(code, { level: 9 }).length : NaN)

/** Bytes of each program with `suffix` added, bundled by Vite, minified and gzipped. */
export const viteBundles = (suffix = "") =>
  inTurns(
    1,
    mapValues(programs, (input) => async () => {
      const build = { write: false, target: "es2022", rollupOptions: { input } }
      const plugins = [
        { name: "suffix", transform: (code: string, id: string) => (id === input ? code + suffix : undefined) }
      ]
      const [built] = [await vite.build({ configFile: false, logLevel: "error", build, plugins })].flat()
      return gzipped(built && "output" in built ? built.output[0].code : undefined)
    })
  )

/** The same by esbuild, which drops less of what is unused. */
export const esbuildBundles = (inputs = programs) =>
  mapValues(inputs, (input) => {
    const built = esbuild.buildSync({ entryPoints: [input], bundle: true, minify: true, format: "esm", write: false })
    return gzipped(built.outputFiles[0]?.text)
  })

const importing =
  (name: string, before = "") =>
  () =>
    inFreshProcess(
      "--input-type=module",
      "--eval",
      `${before}; const start = performance.now(); await import("${name}"); console.log(String(performance.now() - start))`
    )

/** Milliseconds to import each package into a fresh process. */
export const importTimes = () =>
  inTurns(10, {
    "@reprise/core": importing("@reprise/core"),
    "@reprise/core, after effect": importing("@reprise/core", 'await import("effect")'),
    "effect/Effect": importing("effect/Effect"),
    cockatiel: importing("cockatiel"),
    "p-retry": importing("p-retry")
  })
