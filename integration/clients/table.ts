// The harness of the table-driven suite: it raises each row's error from a real client, and checks how it is read.
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier } from "@reprise/schedules"
import { Duration, Effect, Schedule } from "effect"
import { existsSync, readFileSync } from "node:fs"
import { inspect } from "node:util"
import { type Coverage, readCoverage, writeCoverage } from "./coverage.ts"

/** The answers of the classifiers, from the least hopeful to the most. */
const kinds = ["lasting", "transient", "unapplied"] as const

type Kind = (typeof kinds)[number]

/** One error of one client. */
export interface Row {
  /** The npm package. Anything that is not installed, such as `fetch`, is taken to be part of Node. */
  readonly client: string
  /** What goes wrong. A refusal for a rate limit must be named as one, in words that `RATE_LIMIT` matches. */
  readonly fault: string
  /** Makes the client fail. It may resolve with the error, or reject with it. */
  readonly raise: () => Promise<unknown>
  /** The right answer. */
  readonly expected: Kind
  /** The wait that the error asks for, in milliseconds. */
  readonly wait?: number
  /** Why the answer is known to differ: the error shows no sign of what happened, or we miss it. */
  readonly known?: string
}

const answerTo = (error: unknown): Kind => {
  if (Classifier.unapplied(error)) return "unapplied"
  return Classifier.transient(error) ? "transient" : "lasting"
}

const RATE_LIMIT = /429|rate.?limit|secondary limit|no quota left|throttl|SlowDown/i

const waitAfter = (error: unknown): Promise<number> =>
  Effect.gen(function* () {
    const step = yield* Schedule.toStep(Backoff.constant(0).pipe(Backoff.hinted({ max: "1 day" })))
    const [, wait] = yield* step(Date.now(), error)
    return Duration.toMillis(wait)
  }).pipe(Effect.runPromise)

const versionOf = (client: string): string => {
  const manifest = ["..", "../.."]
    .map((folder) => new URL(`${folder}/node_modules/${client}/package.json`, import.meta.url))
    .find((url) => existsSync(url))
  return manifest ? JSON.parse(readFileSync(manifest, "utf8")).version : "Node's"
}

/** Makes a test of each row, and one that compares the group's lines in this folder's README with the results. */
export const testRows = (group: string, rows: ReadonlyArray<Row>): void => {
  const answers = new Map<Row, Kind>()

  /** Positive if the answer was more hopeful than the right one, and negative if it was less. */
  const excessHope = (row: Row): number => kinds.indexOf(answers.get(row) ?? row.expected) - kinds.indexOf(row.expected)

  const coverageOf = (client: string): Coverage => {
    const own = rows.filter((row) => row.client === client)
    const missed = own.filter((row) => excessHope(row) < 0).length
    const noSign = own.filter((row) => excessHope(row) > 0).length
    return { group, client, version: versionOf(client), errors: own.length, missed, noSign }
  }

  describe(group, () => {
    for (const row of rows) {
      it(`${row.client}: ${row.fault} is ${row.expected}${row.known ? `, but ${row.known}` : ""}`, async () => {
        const error = await row.raise().catch((thrown: unknown) => thrown)
        const shown = inspect(error, { depth: 3 }).slice(0, 3000)
        // A result that is no error would pass for a lasting one.
        expect(error instanceof Error || "_tag" in Object(error), `not an error: ${shown}`).toBe(true)
        const answer = answerTo(error)
        answers.set(row, answer)
        if (row.known) expect(answer, "it is read rightly now, so remove `known`").not.toBe(row.expected)
        else expect(answer, shown).toBe(row.expected)
        expect(Classifier.throttled(error), `throttled: ${shown}`).toBe(RATE_LIMIT.test(row.fault))
        if (row.wait !== undefined) expect(await waitAfter(error), shown).toBe(row.wait)
      })
    }

    it("is what this folder's README says (UPDATE_DOCS=1 rewrites its table)", () => {
      const measured = [...new Set(rows.map((row) => row.client))].map(coverageOf)
      if (process.env["UPDATE_DOCS"]) writeCoverage(group, measured)
      expect(readCoverage().filter((line) => line.group === group)).toEqual(measured)
    })
  })
}
