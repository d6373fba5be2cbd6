// How figures are taken.
import { execFileSync } from "node:child_process"
import { fileURLToPath } from "node:url"

/** A figure for each contender. */
export type Figures<Name extends string = string> = Record<Name, number>

/** The middle of some numbers. */
const median = (numbers: ReadonlyArray<number>): number => numbers.toSorted((a, b) => a - b)[numbers.length >> 1] ?? NaN

/** Maps the values of a record. */
export const mapValues = <K extends string, A, B>(record: Record<K, A>, f: (value: A) => B): Record<K, B> =>
  // `Object.fromEntries` forgets the keys.
  Object.fromEntries(Object.entries<A>(record).map(([key, value]) => [key, f(value)])) as Record<K, B>

/**
 * The median of each contender's turns. Turns are interleaved and their order rotates, so that a busy moment of the
 * machine, or the garbage of a neighbour, falls on all alike. The first fifth are a warm-up.
 */
export const inTurns = async <Name extends string>(
  rounds: number,
  turns: Record<Name, () => number | Promise<number>>
): Promise<Figures<Name>> => {
  const samples = mapValues(turns, (take) => ({ take, taken: new Array<number>() }))
  const order = Object.values<(typeof samples)[Name]>(samples)
  for (let round = 0; round < rounds; round++) {
    for (const { take, taken } of order) taken.push(await take())
    order.push(...order.splice(0, 1))
    if (round % order.length === 0) order.reverse()
  }
  return mapValues(samples, ({ taken }) => median(taken.slice(Math.floor(rounds / 5))))
}

/** Nanoseconds for each of `count` things that `work` does. */
export const nanosEach = async (count: number, work: () => Promise<unknown>): Promise<number> => {
  const start = performance.now()
  await work()
  return ((performance.now() - start) * 1e6) / count
}

/** Bytes of heap in use after a full collection. */
export const heapUsed = (): number => {
  if (!globalThis.gc) throw new Error("The benchmarks need node --expose-gc")
  globalThis.gc()
  return process.memoryUsage().heapUsed
}

/** The number that a fresh Node process prints. */
export const inFreshProcess = (...args: Array<string>): number =>
  Number(
    execFileSync(process.execPath, ["--expose-gc", ...args], {
      cwd: fileURLToPath(new URL(".", import.meta.url)),
      encoding: "utf8"
    })
  )
