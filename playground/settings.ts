// What the user can set. The URL and the form are both untrusted text, and `parse` is the only way in.

/** The settings that are picked from a list, with the text of each option. */
export const choices = {
  backoff: {
    label: "Backoff",
    options: { exponential: "Exponential", fibonacci: "Fibonacci", linear: "Linear", constant: "Constant" }
  },
  jitter: { label: "Jitter", options: { full: "Full", equal: "Equal", none: "None" } },
  budget: { label: "Budget", options: { adaptive: "Adaptive", fixed: "Fixed", none: "None" } },
  throttle: { label: "Throttle", options: { adaptive: "Adaptive", none: "None" } },
  rateLimit: { label: "Rate limit", options: { plain: "Plain 429", retryAfter: "Retry-After", none: "None" } },
  outage: { label: "Outage", options: { crash: "Crash", stall: "Stall", none: "None" } }
} as const

/** The settings that are whole numbers. Their bounds keep every simulation finite, and its result small enough to draw. */
export const numbers = {
  attempts: { label: "Attempts", min: 1, max: 50 },
  base: { label: "First wait (ms)", min: 0, max: 10_000 },
  cap: { label: "Longest wait (s)", min: 1, max: 120 },
  ratio: { label: "Retries per 100 runs", min: 0, max: 100 },
  minPerSecond: { label: "Plus retries a second", min: 0, max: 1000 },
  wait: { label: "Queue for up to (s)", min: 0, max: 600 },
  runs: { label: "Runs", min: 1, max: 20_000 },
  perSecond: { label: "Runs per second", min: 1, max: 5000 },
  capacity: { label: "Capacity (calls/s)", min: 1, max: 5000 },
  latency: { label: "Latency (ms)", min: 0, max: 5000 },
  failing: { label: "Failing calls (%)", min: 0, max: 100 },
  limit: { label: "Limit (calls/s)", min: 1, max: 5000 },
  after: { label: "Starts after (s)", min: 0, max: 600 },
  lasting: { label: "Lasts for (s)", min: 1, max: 600 }
} as const

type Choice = keyof typeof choices

/** A policy, and the trouble that it meets. */
export type Settings = { readonly [Key in Choice]: keyof (typeof choices)[Key]["options"] } & {
  readonly [Key in keyof typeof numbers]: number
}

/** The name of a setting, in the form and in the URL. */
export type Name = keyof Settings

/** The settings of the policy, in the order of the form. */
export const policyNames = [
  "attempts",
  "backoff",
  "base",
  "cap",
  "jitter",
  "budget",
  "ratio",
  "minPerSecond",
  "wait",
  "throttle"
] as const

/** The settings of the trouble, in the order of the form. */
export const troubleNames = [
  "runs",
  "perSecond",
  "capacity",
  "latency",
  "failing",
  "rateLimit",
  "limit",
  "outage",
  "after",
  "lasting"
] as const

/** Every setting. */
export const names: ReadonlyArray<Name> = [...policyNames, ...troubleNames]

/** What the page starts with. */
export const defaults: Settings = {
  attempts: 6,
  backoff: "exponential",
  base: 500,
  cap: 10,
  jitter: "full",
  budget: "adaptive",
  ratio: 20,
  minPerSecond: 10,
  wait: 60,
  throttle: "none",
  runs: 2000,
  perSecond: 30,
  capacity: 80,
  latency: 50,
  failing: 0,
  rateLimit: "none",
  limit: 20,
  outage: "crash",
  after: 10,
  lasting: 25
}

/** Kinds of trouble to pick from. */
export const troubles: Record<string, Pick<Settings, (typeof troubleNames)[number]>> = {
  "The server crashes": defaults,
  "The server stalls": { ...defaults, outage: "stall" },
  "A burst overloads the server": { ...defaults, outage: "none", perSecond: 1000 },
  "The server has a rate limit": { ...defaults, outage: "none", perSecond: 100, rateLimit: "retryAfter" },
  "Calls fail at random": { ...defaults, outage: "none", failing: 35 }
}

/** Whether a setting is picked from a list. */
export const isChoice = (name: Name): name is Choice => Object.hasOwn(choices, name)

/** What the form calls a setting. */
export const labelOf = (name: Name): string => (isChoice(name) ? choices[name].label : numbers[name].label)

/** Whether a setting has any effect, given the others. */
export const applies = (name: Name, settings: Settings): boolean => {
  if (name === "cap") return settings.backoff !== "constant"
  if (name === "ratio" || name === "minPerSecond" || name === "wait") return settings.budget === "fixed"
  if (name === "limit") return settings.rateLimit !== "none"
  if (name === "after" || name === "lasting") return settings.outage !== "none"
  return true
}

/** Says what a setting must be. It never repeats the text that was given. */
export const ruleOf = (name: Name): string => {
  if (isChoice(name)) return `${labelOf(name)} must be one of: ${Object.keys(choices[name].options).join(", ")}.`
  const { label, max, min } = numbers[name]
  return `${label} must be a whole number from ${min} to ${max.toLocaleString("en")}.`
}

const valueOf = (name: Name, text: string): string | number | undefined => {
  if (isChoice(name)) return Object.hasOwn(choices[name].options, text) ? text : undefined
  const value = /^\d+$/.test(text) ? Number(text) : NaN
  return value >= numbers[name].min && value <= numbers[name].max ? value : undefined
}

/** Reads settings from text. One that is missing or invalid gets its default, and unknown names are ignored. */
export const parse = (given: URLSearchParams): { settings: Settings; invalid: Array<Name> } => {
  const settings = { ...defaults }
  const invalid: Array<Name> = []
  for (const name of names) {
    const text = given.get(name)
    if (text === null) continue
    const value = valueOf(name, text)
    if (value === undefined) invalid.push(name)
    else Object.assign(settings, { [name]: value })
  }
  return { settings, invalid: invalid.filter((name) => applies(name, settings)) }
}

/** The query string of the settings that differ from the defaults. */
export const toQuery = (settings: Settings): string => {
  const changed = names.filter((name) => settings[name] !== defaults[name])
  return new URLSearchParams(changed.map((name) => [name, String(settings[name])])).toString()
}
