import { describe, expect, it } from "@effect/vitest"
import { Controller } from "../../src/internal/budget/controller.ts"

/** Fills every slot, asks for one more, and then ends them all after 100 ms. Gives the time at which the slots are free. */
const round = (controller: Controller, start: number, succeeds: (index: number) => boolean): number => {
  const slots = Array.from({ length: controller.limit }, () => controller.start(start))
  expect(controller.delay(start)).toBeGreaterThan(0)
  slots.forEach((slot, index) => controller.finish(slot, succeeds(index), start + 100))
  return start + 2000
}

const limitsOver = (controller: Controller, ...rounds: Array<(index: number) => boolean>) => {
  let now = 0
  return rounds.map((succeeds) => {
    controller.delay(now)
    now = round(controller, now, succeeds)
    return controller.limit
  })
}

const all = () => true
const half = (index: number) => index % 2 === 0

const failInARow = (controller: Controller, count: number, now = 0) => {
  for (let failures = 0; failures < count; failures++) controller.observe(false, now)
}

describe("the limit", () => {
  it("doubles, shrinks when the success rate falls, and then grows by a quarter", () => {
    expect(limitsOver(new Controller(), all, all, half, all)).toEqual([12, 24, 16, 20])
  })

  it("grows under failures that load does not worsen", () => {
    expect(limitsOver(new Controller(), half, half, half)).toEqual([12, 24, 48])
  })

  it("does not grow while it is not in use", () => {
    const controller = new Controller()
    for (let now = 0; now < 100_000; now += 1000) {
      expect(controller.delay(now)).toBe(0)
      controller.finish(controller.start(now), true, now + 10)
    }
    expect(controller.limit).toBe(6)
  })

  it("shrinks when first attempts begin to fail", () => {
    const controller = new Controller()
    for (let call = 0; call < 200; call++) controller.observe(call < 100 || half(call), 0)
    const slots = Array.from({ length: 6 }, () => controller.start(0))
    for (const slot of slots) controller.finish(slot, true, 100)
    expect(controller.limit).toBe(4)
  })
})

describe("a slot", () => {
  const full = () => {
    const controller = new Controller()
    return { controller, slots: Array.from({ length: 6 }, () => controller.start(0)) }
  }

  it("is kept for a second after a failure", () => {
    const { controller, slots } = full()
    controller.finish(slots[0]!, false, 50)
    expect([controller.delay(50), controller.delay(1050)]).toEqual([1000, 0])
  })

  it("is free at once when its retry is abandoned", () => {
    const { controller, slots } = full()
    controller.abandon(slots[0]!)
    expect(controller.delay(0)).toBe(0)
  })

  it("is free after 10 seconds, or later once calls have been seen to fail more slowly", () => {
    const { controller, slots } = full()
    expect([controller.delay(0), controller.delay(10_000)]).toEqual([10_000, 0])
    controller.finish(slots[0]!, false, 20_000)
    while (controller.delay(20_000) === 0) controller.start(20_000)
    expect(controller.delay(20_000)).toBe(30_000)
  })

  it("is not needed by a retry that five successful first attempts have earned", () => {
    const { controller } = full()
    for (let call = 0; call < 5; call++) controller.observe(true, 0)
    expect([controller.spendEarned(), controller.spendEarned()]).toEqual([true, false])
  })

  it("is not needed by the queue once no more earned retries can be saved", () => {
    const { controller } = full()
    for (let call = 0; call < 30; call++) controller.observe(true, 0)
    expect(controller.delay(0)).toBe(0)
    controller.start(0)
    expect(controller.delay(0)).toBe(10_000)
  })
})

describe("an outage", () => {
  it("is 5 failures in a row from a healthy dependency", () => {
    const controller = new Controller()
    failInARow(controller, 4)
    expect(controller.isDown).toBe(false)
    failInARow(controller, 1)
    expect([controller.isDown, controller.limit]).toEqual([true, 1])
  })

  it("is 20 from one that often fails", () => {
    const controller = new Controller()
    for (let call = 0; call < 100; call++) controller.observe(call % 4 !== 0, 0)
    failInARow(controller, 19)
    expect(controller.isDown).toBe(false)
    failInARow(controller, 1)
    expect(controller.isDown).toBe(true)
  })

  it("cannot begin with runs that were already failing while other calls succeeded", () => {
    const controller = new Controller()
    controller.observe(true, 1000)
    const failSuspects = () => {
      for (let call = 0; call < 50; call++) controller.finish(controller.start(2000), false, 2000, 500)
    }
    failSuspects()
    expect(controller.isDown).toBe(false)
    failInARow(controller, 1, 2000)
    failSuspects()
    expect(controller.isDown).toBe(true)
  })

  it("is probed by one retry at a time, at an eighth of its length, from 1 to 30 seconds", () => {
    const controller = new Controller()
    failInARow(controller, 5)
    const waitAfterProbeAt = (now: number) => {
      const slot = controller.start(now)
      expect(controller.delay(now)).toBeGreaterThanOrEqual(10_000)
      controller.finish(slot, false, now)
      return controller.delay(now)
    }
    expect([2000, 80_000, 300_000].map(waitAfterProbeAt)).toEqual([1000, 10_000, 30_000])
  })

  it("ends with any success, and the limit starts small", () => {
    const controller = new Controller()
    expect(limitsOver(controller, all, all)).toEqual([12, 24])
    failInARow(controller, 5, 5000)
    controller.observe(true, 9000)
    expect([controller.isDown, controller.limit]).toEqual([false, 6])
  })
})
