import { expect } from "@effect/vitest"
import { Arbitrary, Effect } from "effect"

/** What one generated case did under Reprise, what it should have done, and which situations it reached. */
export interface Comparison {
  readonly actual: ReadonlyArray<string>
  readonly expected: ReadonlyArray<string>
  readonly reached: Readonly<Record<string, boolean>>
}

const runs = 600
const fewestOfEachSituation = 10

export const listOf = <A>(item: Arbitrary.Arbitrary<A>, minLength: number, maxLength: number) =>
  Arbitrary.array(item, { minLength, maxLength })

/**
 * Compares seeded cases, and fails with the smallest one that differs. It also fails if the generator seldom reaches one
 * of the situations, as agreement would then say little.
 */
export const compareAll = <A>(cases: Arbitrary.Arbitrary<A>, compare: (input: A) => Effect.Effect<Comparison>) =>
  Effect.gen(function* () {
    const counts = new Map<string, number>()
    const agrees = (input: A) =>
      Effect.map(compare(input), ({ actual, expected, reached }) => {
        for (const [name, isSo] of Object.entries(reached)) counts.set(name, (counts.get(name) ?? 0) + Number(isSo))
        return actual.join("\n") === expected.join("\n")
      })

    const result = yield* Arbitrary.checkEffect(cases, agrees, { seed: 2026, runs, maxShrinks: 1000 })
    if (result._tag === "Falsified") {
      const { actual, expected } = yield* compare(result.shrunkInput)
      expect(actual, JSON.stringify(result.shrunkInput)).toEqual(expected)
    }
    expect(Arbitrary.formatCheckFailure(result)).toBeUndefined()
    expect(counts.size).toBeGreaterThan(1)
    for (const [name, count] of counts) expect(count, name).toBeGreaterThanOrEqual(fewestOfEachSituation)
  })
