// Measures the built package beside its peers, and then holds the figures against the targets.
import { cpus } from "node:os"
import { contenders } from "./contenders.ts"
import * as Deployed from "./deployed.ts"
import { type Figures, inFreshProcess } from "./measure.ts"
import { byModule, esbuildBundles, importTimes, viteBundles } from "./size.ts"
import { heapGrowth, longQueues, longRuns, promiseSuccess, success, threeFailures } from "./time.ts"

const whole = (n: number): string => Math.round(n).toLocaleString("en")

/** Prints each figure, and its ratio to that of `base`. */
const show = <Name extends string>(title: string, figures: Figures<Name>, base: NoInfer<Name>): Figures<Name> => {
  console.log(`\n${title}`)
  for (const [name, figure] of Object.entries<number>(figures)) {
    console.log(`  ${name.padEnd(30)}${whole(figure).padStart(8)}${(figure / figures[base]).toFixed(2).padStart(8)}`)
  }
  return figures
}

const waitingHeaps = () => {
  const { effects, promises } = contenders()
  const names = [...Object.keys(effects), "a bare sleeping fiber", ...Object.keys(promises)]
  return Object.fromEntries(names.map((name) => [name, inFreshProcess("waiting.ts", name)]))
}

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}`)
const first = show("An Effect that succeeds at once (ns)", await success(), "Effect.retry")
const fourth = show("Three failures, then success (ns)", await threeFailures(), "Effect.retry")
const promise = show("A Promise that resolves at once (ns)", await promiseSuccess(), "cockatiel")
// Before the HTTP cases, whose responses are freed late and would hide a leak.
const growth = await heapGrowth()
const guardedEffect = show(
  "An Effect with a timeout, a deadline and a budget (ns)",
  await Deployed.guardedEffect(),
  "timeout, retry, timeout"
)
const guardedPromise = show("A Promise with the same (ns)", await Deployed.guardedPromise(), "cockatiel")
const budgets = show("A success under a budget (ns)", await Deployed.budgets(), "fixed")
const metrics = show("An Effect with metrics (ns)", await Deployed.withMetrics(), "Effect.retry, with none")
const signal = show("A Promise with the caller's signal (ns)", await Deployed.withSignal(), "p-retry")
const chunks = show("Each one-element chunk of a stream (ns)", await Deployed.streamChunks(), "Stream.retry")
const fetched = show("A GET by fetch, over a stub (ns)", await Deployed.overFetch(), "ky")
const client = show("A GET by HttpClient, over a stub (ns)", await Deployed.overClient(), "retryTransient")
const heap = show("Heap for each of 100,000 waiting runs (bytes)", waitingHeaps(), "Effect.retry")
const queued = show("Each run in a throttle's queue (ns)", await longQueues(), "10,000 waiting")
const long = show("Each retry of one long run (ns)", await longRuns(), "100,000 failures")
console.log(`  the heap grows by ${whole(growth)} bytes from failure 100,000 to failure 1,000,000`)
const vite = show("Bundled by Vite, minified and gzipped (bytes)", await viteBundles(), "Effect.retry")
// Reprise brings in Effect's logger, which most programs have already.
const logging = show(
  "The same, if the program also logs a line",
  await viteBundles('Effect.runFork(Effect.log("up"))'),
  "Effect.retry"
)
const esbuild = show("Bundled by esbuild, minified and gzipped (bytes)", esbuildBundles(), "Effect.retry")
const modular = show("The same, imported by module", esbuildBundles(byModule), "Effect.retry")
show("Import into a fresh process (ms)", await importTimes(), "effect/Effect")

const ratio = ({ "Retry.run": ours = NaN, "Effect.retry": theirs = NaN }: Figures): number => ours / theirs
const extra = ({ "Retry.run": ours = NaN, "Effect.retry": theirs = NaN }: Figures): number => (ours - theirs) / 1000

const targets = {
  "success, to Effect.retry": [ratio(first), 0.3],
  "three failures, to Effect.retry": [ratio(fourth), 0.33],
  "Promise, to the faster peer": [promise["Retry.promise"] / Math.min(promise.cockatiel, promise["p-retry"]), 1],
  "guarded Effect": [guardedEffect["Retry.run"] / guardedEffect["timeout, retry, timeout"], 0.5],
  "guarded Promise": [guardedPromise["Retry.promise"] / guardedPromise.cockatiel, 0.5],
  "adaptive budget, to fixed": [budgets.adaptive / budgets.fixed, 1.2],
  "idle throttle, to a budget": [budgets["an idle throttle"] / budgets.fixed, 1.5],
  "with metrics": [metrics["Retry.run, with metrics"] / metrics["Effect.retry, with none"], 0.9],
  "with a signal": [signal["Retry.promise"] / signal["p-retry"], 2.5],
  "stream chunk": [chunks["Retry.stream"] / chunks["Stream.retry"], 0.9],
  "fetch, to ky": [fetched["HttpRetry.fetch"] / fetched.ky, 0.5],
  "client, to retryTransient": [client["HttpRetry.client"] / client.retryTransient, 0.8],
  "waiting heap, to Effect.retry": [ratio(heap), 0.6],
  "long run, to short": [long["1,000,000 failures"] / long["100,000 failures"], 1.2],
  "long queue, to short": [queued["100,000 waiting"] / queued["10,000 waiting"], 2],
  // Anything kept for each retry would take at least a pointer.
  "heap growth, bytes a retry": [growth / 900_000, 1],
  "extra kB, esbuild, by module": [extra(modular), 11.5],
  "extra kB, esbuild": [extra(esbuild), 17],
  "extra kB, Vite": [extra(vite), 11],
  "extra kB, Vite, if it logs": [extra(logging), 9]
} as const

console.log("\nTargets")
for (const [name, [figure, most]] of Object.entries(targets)) {
  const met = figure <= most
  console.log(
    `  ${name.padEnd(32)}${figure.toFixed(2).padStart(6)}  at most ${`${most}`.padEnd(6)}${met ? "met" : "MISSED"}`
  )
}
