import { describe, expect, it } from "@effect/vitest"
import { Controller } from "../../src/internal/throttle/controller.ts"

/** A controller with a clock that moves to each call's turn. */
const driver = () => {
  const controller = new Controller()
  const clock = { now: 0 }
  const start = () => {
    while (controller.delay(clock.now) > 0) clock.now += Math.ceil(controller.delay(clock.now))
    return controller.start(clock.now)
  }
  const startMany = (length: number) => Array.from({ length }, start)
  const succeed = (calls: number) => {
    for (let call = 0; call < calls; call++) controller.accept(start(), clock.now)
  }
  const refuse = (askedWait = 0) => controller.refuse(start(), clock.now, askedWait)
  return { clock, controller, refuse, start, startMany, succeed }
}

/** One that has found a limit of 10 calls at a time, and has 10 in flight. */
const crowded = () => {
  const all = driver()
  const { clock, controller, start, startMany } = all
  const turns = startMany(64)
  for (const turn of turns.splice(10)) controller.refuse(turn, 0, 0)
  const extra = start()
  controller.refuse(extra, clock.now, 0)
  return { ...all, turns }
}

describe("before a refusal", () => {
  it("starts 64 calls at once, and reaches 2,000 in under two seconds though none ends", () => {
    const { clock, controller, startMany } = driver()
    startMany(64)
    expect([clock.now, controller.delay(0) > 0]).toEqual([0, true])
    startMany(1936)
    expect(clock.now).toBeLessThan(2000)
    expect(controller.rate).toBe(Infinity)
  })

  it("is idle as soon as its calls have ended", () => {
    const { controller, start } = driver()
    const turn = start()
    expect(controller.isIdle(0)).toBe(false)
    controller.abandon(turn)
    expect(controller.isIdle(0)).toBe(true)
  })
})

describe("the rate", () => {
  it("starts from the calls that were not refused", () => {
    const { controller, startMany } = driver()
    for (const turn of startMany(64).slice(20)) controller.refuse(turn, 30, 1000)
    expect(controller.rate).toBeCloseTo(30)
  })

  it("is cut once for calls that were sent together", () => {
    const { clock, controller, refuse, startMany, succeed } = driver()
    refuse(1000)
    succeed(10)
    const turns = startMany(5)
    const before = controller.rate
    const rates = turns.map((turn) => {
      controller.refuse(turn, clock.now, 1000)
      return controller.rate
    })
    expect(new Set(rates).size).toBe(1)
    expect(controller.rate).toBeLessThan(before)
  })

  it("rises only while it holds calls back", () => {
    const { clock, controller, refuse, succeed } = driver()
    refuse()
    const before = controller.rate
    for (clock.now = 1000; clock.now < 30_000; clock.now += 1000) succeed(1)
    expect(controller.rate).toBe(before)
    succeed(50)
    expect(controller.rate).toBeGreaterThan(2 * before)
  })
})

describe("a pause", () => {
  it.each([
    [5000, 5000],
    [3_600_000, 60_000]
  ])("for a server's wait of %i ms lasts %i ms", (asked, held) => {
    const { controller, refuse } = driver()
    refuse(asked)
    expect(controller.delay(0)).toBe(held)
  })

  it("doubles up to 30 s while every probe is refused, and leaves the rate alone", () => {
    const { clock, controller, refuse, succeed } = driver()
    refuse()
    const before = controller.rate
    const pauses = Array.from({ length: 8 }, () => {
      refuse()
      return controller.delay(clock.now)
    })
    expect(pauses).toEqual([500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000])
    expect(controller.rate).toBe(before)
    succeed(20)
    refuse()
    expect(controller.delay(clock.now)).toBeLessThan(1000)
  })
})

describe("the concurrency", () => {
  it("stays at one fewer than the refused call had, until a call ends", () => {
    const { controller, turns } = crowded()
    expect(controller.delay(10_000)).toBe(Infinity)
    expect(controller.delay(300_000)).toBe(Infinity)
    for (const turn of turns.slice(0, 1)) controller.abandon(turn)
    expect(controller.delay(300_000)).toBe(0)
  })

  it("opens again after enough calls have waited for it", () => {
    const { clock, controller, start, turns } = crowded()
    let waited = 0
    for (; waited < 100 && controller.delay((clock.now += 1000)) === Infinity; waited++) {
      for (const turn of turns.splice(0, 1)) controller.accept(turn, clock.now)
      turns.push(start())
    }
    expect(waited).toBe(22)
  })
})

it("forgets a minute after the last hold ends", () => {
  const { clock, controller, refuse, startMany } = driver()
  refuse(5000)
  expect([controller.isIdle(64_999), controller.isIdle(65_000)]).toEqual([false, true])
  clock.now = 65_000
  startMany(64)
  expect([clock.now, controller.rate]).toEqual([65_000, Infinity])
})
