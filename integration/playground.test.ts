// Builds and serves the playground as `npm run playground` does, and uses it in Chromium.
import { existsSync } from "node:fs"
import { delimiter, join } from "node:path"
import { afterAll, afterEach, beforeAll, describe, expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core"
import { build, preview, type PreviewServer } from "vite"
import { codeOf } from "../playground/code.ts"
import { compare, scenarioOf } from "../playground/compare.ts"
import { policyOf } from "../playground/policy.ts"
import { choices, defaults, names, numbers, parse, type Settings, toQuery } from "../playground/settings.ts"
import { clean, compilerIn } from "../test/compiler.ts"
import { root } from "../test/support.ts"

const settingsOf = (query: string): Settings => parse(new URLSearchParams(query)).settings

/** Compiles each module under the project's strict options, and gives the policy that it exports. */
const policiesIn = (name: string, modules: Array<string>): Promise<Array<ReturnType<typeof policyOf>>> => {
  const files = Object.fromEntries(modules.map((code, index) => [`${index}.ts`, code]))
  expect(compilerIn(root)(name, ["*.ts"], files, { noUnusedLocals: true })).toMatchObject(clean)
  return Promise.all(Object.keys(files).map(async (file) => (await import(join(root, ".scratch", name, file))).policy))
}

describe("the settings", () => {
  const everyChoice = Object.keys(choices.backoff.options).flatMap((backoff) =>
    Object.keys(choices.jitter.options).flatMap((jitter) =>
      Object.keys(choices.budget.options).map((budget) =>
        settingsOf(
          `backoff=${backoff}&jitter=${jitter}&budget=${budget}&attempts=7&base=700&cap=2&ratio=7&minPerSecond=1&wait=3`
        )
      )
    )
  )
  const atBounds = (["min", "max"] as const).map((end) => {
    const pairs = Object.entries(numbers).map(([name, bounds]) => `${name}=${bounds[end]}`)
    return settingsOf(`budget=fixed&throttle=adaptive&rateLimit=plain&${pairs.join("&")}`)
  })
  const everyLimit = Object.keys(choices.rateLimit.options).flatMap((rateLimit) =>
    ["throttle=none", "throttle=adaptive", "throttle=adaptive&budget=none&jitter=none&backoff=constant"].map((policy) =>
      settingsOf(`rateLimit=${rateLimit}&${policy}`)
    )
  )
  const cases = [...everyChoice, ...everyLimit, ...atBounds]

  it("give code that compiles, and behaves exactly as the policy that is simulated", async () => {
    const policies = await policiesIn("playground-code", cases.map(codeOf))
    for (const [index, settings] of cases.entries()) {
      const [written, built] = [policies[index]!, policyOf(settings)]
      expect(String(written)).toBe(String(built))
      const scenario = scenarioOf(settingsOf(`runs=100&after=1&lasting=8&limit=5&rateLimit=${settings.rateLimit}`))
      const play = (policy: ReturnType<typeof policyOf>) => Effect.runPromise(TestRetry.simulate(policy, scenario))
      expect(await play(written), codeOf(settings)).toEqual(await play(built))
    }
  })

  it("survive a trip through the URL", () => {
    for (const settings of cases) {
      expect(parse(new URLSearchParams(toQuery(settings)))).toEqual({ settings, invalid: [] })
    }
  })

  it("refuse whatever is not an option, or a whole number within bounds", () => {
    const base = settingsOf("budget=fixed&rateLimit=plain")
    for (const name of names) {
      for (const text of ["", "-1", "1.5", "1e1", "0x1", "NaN", "Infinity", "20001", "constructor", "__proto__"]) {
        const given = new URLSearchParams({ budget: "fixed", rateLimit: "plain", [name]: text })
        expect(parse(given)).toEqual({ settings: { ...base, [name]: defaults[name] }, invalid: [name] })
      }
    }
  })
})

const executablePath = (process.env["PATH"] ?? "")
  .split(delimiter)
  .map((folder) => join(folder, "chromium"))
  .find((file) => existsSync(file))

if (!executablePath) console.warn("The playground's browser tests need `chromium` on the PATH.")

describe.skipIf(!executablePath && !process.env["CI"])("the page", () => {
  /** A million calls, which take many seconds. */
  const heavy = "runs=20000&attempts=50&failing=100&budget=none"
  let server: PreviewServer
  let browser: Browser
  let address: string
  let requests: Array<string> = []
  let errors: Array<string> = []

  beforeAll(async () => {
    const outDir = join(root, ".scratch", "playground-site")
    const config = { root: join(root, "playground"), logLevel: "warn", build: { outDir, emptyOutDir: true } } as const
    await build(config)
    server = await preview({ ...config, preview: { port: 0 } })
    address = server.resolvedUrls!.local[0]!
    browser = await chromium.launch({
      executablePath: executablePath ?? "chromium",
      // Chromium's sandbox does not start as root.
      chromiumSandbox: process.getuid?.() !== 0,
      args: [
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
      ]
    })
  }, 120_000)

  afterAll(async () => {
    await browser?.close()
    await server?.close()
  })

  // In every test, the page asks for nothing but its own files. A load that its security policy blocks logs an error.
  afterEach(async () => {
    await Promise.all(browser.contexts().map((context) => context.close()))
    const seen = { elsewhere: requests.filter((url) => !url.startsWith(address)), errors }
    requests = []
    errors = []
    expect(seen).toEqual({ elsewhere: [], errors: [] })
  })

  const newPage = async (options: BrowserContextOptions = {}): Promise<Page> => {
    const context = await browser.newContext({ locale: "en-US", ...options })
    context.setDefaultTimeout(45_000)
    context.on("request", (request) => requests.push(request.url()))
    context.on("weberror", (error) => errors.push(error.error().message))
    context.on("console", (message) => message.type() === "error" && errors.push(message.text()))
    return context.newPage()
  }

  const settled = async (page: Page): Promise<string | null> => {
    await page.waitForSelector("body[data-state=done], body[data-state=problem]")
    return page.getByRole("status").textContent()
  }

  const open = async (query: string, options?: BrowserContextOptions): Promise<Page> => {
    const page = await newPage(options)
    await page.goto(`${address}?${query}`)
    await settled(page)
    return page
  }

  const valuesIn = (page: Page) => Promise.all(names.map((name) => page.inputValue(`#${name}`)))
  const row = (page: Page, name: string) => page.getByRole("row", { name }).getByRole("cell").allTextContents()

  /** How many pixels of each chart have the given color. */
  const pixelsOf = (page: Page, color: Array<number>): Promise<Array<number>> =>
    page.locator("canvas").evaluateAll(
      (canvases: Array<HTMLCanvasElement>, rgb) =>
        canvases.map((canvas) => {
          const { data } = canvas.getContext("2d")!.getImageData(0, 0, canvas.width, canvas.height)
          let found = 0
          for (let at = 0; at < data.length; at += 4) if (rgb.every((value, part) => data[at + part] === value)) found++
          return found
        }),
      color
    )

  const expectDrawnIn = (page: Page, color: Array<number>) =>
    expect
      .poll(async () => (await pixelsOf(page, color)).map((found) => found > 20), { timeout: 20_000 })
      .toEqual([true, true, true])

  it("listens on loopback only, and loads only its own four files", async () => {
    expect(server.httpServer.address()).toMatchObject({ address: "127.0.0.1" })
    await open("runs=100")
    const paths = requests.map((url) => new URL(url).pathname.replace(/-.{8}\./, "."))
    expect(paths.sort()).toEqual(["/", "/assets/index.css", "/assets/index.js", "/assets/worker.js"])
  })

  it("shows the results that the copied code gives in Node", async () => {
    const page = await open("", { permissions: ["clipboard-read", "clipboard-write"] })
    await page.getByRole("button", { name: "Copy code" }).click()
    await page.getByText("Copied.").waitFor()
    const [policy] = await policiesIn("playground-copied", [await page.evaluate(() => navigator.clipboard.readText())])
    const yours = await Effect.runPromise(TestRetry.simulate(policy!, scenarioOf(defaults)))
    const plain = (await Effect.runPromise(compare(defaults))).plain.fleet
    const both = (key: "failed" | "calls" | "peak") => [yours, plain].map((fleet) => fleet[key].toLocaleString("en"))
    expect(await row(page, "Failed runs")).toEqual(both("failed"))
    expect(await row(page, "Calls in all")).toEqual(both("calls"))
    expect(await row(page, "Most calls")).toEqual(both("peak"))
    expect(yours.failed).toBeLessThan(plain.failed)
  })

  it("plays a rate limit, and shows what a throttle changes", async () => {
    const page = await open("runs=100&budget=none")
    expect(await page.getByLabel("Limit (calls/s)").isVisible()).toBe(false)
    await page.getByLabel("Kind of trouble").selectOption("The server has a rate limit")
    await settled(page)
    expect(await page.getByRole("img", { name: /The rate limit allows 20\./ }).count()).toBe(1)
    const numbersIn = async (name: string) => (await row(page, name)).map((text) => Number(text.replaceAll(",", "")))
    const [failedBefore, plainFailed] = await numbersIn("Failed runs")
    const [refusedBefore] = await numbersIn("Refused calls")
    expect(failedBefore).toBeGreaterThan(500)

    await page.getByLabel("Throttle").selectOption("Adaptive")
    await settled(page)
    expect(await numbersIn("Failed runs")).toEqual([0, plainFailed])
    expect((await numbersIn("Refused calls"))[0]).toBeLessThan(refusedBefore! / 10)

    const code = (await page.textContent("#code"))!
    expect(code).toContain("Backoff.hinted()")
    const [policy] = await policiesIn("playground-throttle", [code])
    const { calls } = await Effect.runPromise(
      TestRetry.simulate(policy!, scenarioOf(settingsOf(new URL(page.url()).search)))
    )
    expect((await numbersIn("Calls in all"))[0]).toBe(calls)
  })

  it("draws three charts, in light and in dark, and says in words what each shows", async () => {
    const page = await open("runs=600&jitter=none&budget=none&attempts=4&backoff=linear&base=1000")
    for (const name of [/^Load.*peak at \d+/, /^Failed runs.* \d+ of 600 runs/, /^Waits.*waits 1\ss, 2\ss, and 3\ss/]) {
      expect(await page.getByRole("img", { name }).count(), String(name)).toBe(1)
    }
    await expectDrawnIn(page, [0x0b, 0x62, 0xd0])
    await page.emulateMedia({ colorScheme: "dark" })
    await expectDrawnIn(page, [0x6c, 0xb2, 0xff])
  })

  it("works with a keyboard alone", async () => {
    const page = await open("runs=100")
    const keys: Record<string, Array<string>> = {
      attempts: ["ArrowUp", "Enter"],
      jitter: ["ArrowDown"],
      budget: ["ArrowDown"],
      ratio: ["3", "5"],
      trouble: ["End"],
      copy: ["Enter"]
    }
    const visited: Array<string> = []
    while (visited.at(-1) !== "code-box" && visited.length < 30) {
      await page.keyboard.press("Tab")
      const id = await page.evaluate(() => document.activeElement?.id ?? "")
      visited.push(id)
      for (const key of keys[id] ?? []) await page.keyboard.press(key)
    }
    expect(visited.join(" ")).toBe(
      "attempts backoff base cap jitter budget ratio minPerSecond wait throttle " +
        "trouble runs perSecond capacity latency failing rateLimit outage copy code-box"
    )
    await page.locator("#copied:not(:empty)").waitFor()
    await settled(page)
    expect(new URL(page.url()).search).toBe("?attempts=7&jitter=equal&budget=fixed&ratio=35&failing=35&outage=none")
  })

  it("fits a screen of 360 pixels, also after it was wider", async () => {
    const page = await open("runs=100&budget=fixed")
    await page.setViewportSize({ width: 360, height: 640 })
    const rightmost = () =>
      page
        .locator("canvas, input, select, button, table, pre")
        .evaluateAll((all) => Math.max(...all.map((each) => each.getBoundingClientRect().right)))
    await expect.poll(rightmost, { timeout: 20_000 }).toBeLessThanOrEqual(360)
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360)
    expect((await page.getByRole("status").boundingBox())?.y).toBeLessThan(640)
  })

  it("gives the same settings and results to whoever opens its URL", async () => {
    const page = await open("runs=100")
    await page.getByLabel("Kind of trouble").selectOption("The server stalls")
    await page.getByLabel("Backoff").selectOption("Linear")
    await page.getByLabel("Runs", { exact: true }).fill("500")
    await settled(page)
    expect(new URL(page.url()).search).toBe("?backoff=linear&runs=500&outage=stall")
    expect(await page.getByLabel("Kind of trouble").inputValue()).toBe("Your own")
    const other = await open(new URL(page.url()).search.slice(1))
    expect(await valuesIn(other)).toEqual(await valuesIn(page))
    expect(await other.textContent("#output")).toBe(await page.textContent("#output"))
  })

  it("treats a hostile URL as text, and says what it replaced", async () => {
    const hostile = new URLSearchParams([
      ["backoff", '"><img src=x onerror=alert("injected")>'],
      ["base", '1"); injected(); ("'],
      ["jitter", "constructor"],
      ["attempts", "Infinity"],
      ["runs", "9".repeat(400)],
      ["perSecond", "0"],
      ["__proto__[injected]", "1"]
    ])
    const page = await open(`${hostile.toString()}&cap=%E0%A4%A`)
    expect(await valuesIn(page)).toEqual(names.map((name) => String(defaults[name])))
    expect(await page.textContent("#code")).toBe(codeOf(defaults))
    expect(await page.content()).not.toContain("injected")
    expect(await page.getByRole("alert").textContent()).toContain("Runs must be a whole number from 1 to 20,000.")
    expect(page.url()).toBe(address)
  })

  it("explains a bad value in place of the results, until it is corrected", async () => {
    const page = await open("runs=100")
    await page.getByLabel("Attempts").fill("0")
    expect(await settled(page)).toBe("Attempts must be a whole number from 1 to 50.")
    expect(await page.getByLabel("Attempts").getAttribute("aria-invalid")).toBe("true")
    expect(await page.getByRole("img").count()).toBe(0)
    await page.getByLabel("Attempts").fill("1")
    await settled(page)
    expect(await page.getByRole("img", { name: /never waits/ }).count()).toBe(1)
  })

  it("keeps drawing frames while it simulates, and a change cancels the simulation", async () => {
    const page = await newPage()
    const [worker] = await Promise.all([page.waitForEvent("worker"), page.goto(`${address}?${heavy}`)])
    await page.evaluate(async () => {
      for (let frame = 0; frame < 60; frame++) await new Promise(requestAnimationFrame)
    })
    expect(await page.getByRole("status").textContent()).toBe("Simulating…")
    await Promise.all([worker.waitForEvent("close"), page.getByLabel("Runs", { exact: true }).fill("7")])
    expect(await settled(page)).toBe("Failed runs: 7 with your policy, 7 with plain retries.")
  })

  it("stops a simulation that takes too long, and says so", async () => {
    const page = await newPage()
    await page.clock.install()
    const [worker] = await Promise.all([page.waitForEvent("worker"), page.goto(`${address}?${heavy}`)])
    await Promise.all([worker.waitForEvent("close"), page.clock.fastForward(30_000)])
    expect(await settled(page)).toBe("The simulation was stopped after 30 seconds. Try fewer runs or fewer attempts.")
  })

  it("says so when the worker cannot be loaded", async () => {
    const page = await newPage()
    await page
      .context()
      .route("**/worker-*.js", (route) => route.fulfill({ contentType: "text/javascript", body: "(" }))
    await page.goto(address)
    expect(await settled(page)).toContain("The simulation could not start.")
    errors = errors.filter((message) => !message.includes("Unexpected end of input"))
  })
})
