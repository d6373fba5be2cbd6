// Connects the URL, the form, the worker and the results.
import { codeOf } from "./code.ts"
import { byId } from "./dom.ts"
import { checkForm, mountForm } from "./form.ts"
import { showResults } from "./results.ts"
import { parse, ruleOf, type Settings, toQuery } from "./settings.ts"
import { startSimulation } from "./simulation.ts"

/** Typing a number should start one simulation, not one for each digit. */
const TYPING_PAUSE = 200

let cancel = (): void => {}

const setStatus = (state: "busy" | "done" | "problem", text: string): void => {
  document.body.dataset["state"] = state
  byId("results").ariaBusy = String(state === "busy")
  byId("status").textContent = text
}

const simulate = (settings: Settings): void => {
  const url = new URL(location.href)
  url.search = toQuery(settings)
  history.replaceState(null, "", url)
  cancel = startSimulation(settings, (reply) => {
    if ("problem" in reply) return setStatus("problem", reply.problem)
    const { plain, yours } = reply.comparison
    const [mine, theirs] = [yours, plain].map(({ fleet }) => fleet.failed.toLocaleString("en"))
    setStatus("done", `Failed runs: ${mine} with your policy, ${theirs} with plain retries.`)
    showResults(reply.comparison, settings)
  })
}

const update = (): void => {
  cancel()
  const { invalid, settings } = checkForm()
  if (invalid.length > 0) return setStatus("problem", invalid.map(ruleOf).join(" "))
  byId("code").textContent = codeOf(settings)
  byId("copied").textContent = ""
  setStatus("busy", "Simulating…")
  const timer = setTimeout(() => simulate(settings), TYPING_PAUSE)
  cancel = () => clearTimeout(timer)
}

const copyCode = async (): Promise<void> => {
  try {
    await navigator.clipboard.writeText(byId("code").textContent)
    byId("copied").textContent = "Copied."
  } catch {
    getSelection()?.selectAllChildren(byId("code"))
    byId("copied").textContent = "The browser refused. The code is selected, so you can copy it yourself."
  }
}

const link = parse(new URLSearchParams(location.search))
if (link.invalid.length > 0) {
  const rules = link.invalid.map(ruleOf).join(" ")
  byId("notice").textContent = `Some settings in this link were replaced by their defaults. ${rules}`
}
mountForm(link.settings, () => {
  byId("notice").textContent = ""
  update()
})
byId("copy").addEventListener("click", () => void copyCode())
update()
