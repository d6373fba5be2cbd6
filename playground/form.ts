// The controls, made from the tables in settings.ts.
import { byId, element } from "./dom.ts"
import type { Name, Settings } from "./settings.ts"
import { applies, choices, isChoice, labelOf, names, numbers, parse } from "./settings.ts"
import { policyNames, troubleNames, troubles } from "./settings.ts"

const CUSTOM = "Your own"

const controlFor = (name: Name): HTMLInputElement | HTMLSelectElement => {
  if (isChoice(name)) {
    const options = Object.entries(choices[name].options).map(([value, text]) => new Option(text, value))
    return element("select", { id: name }, ...options)
  }
  const { max, min } = numbers[name]
  return element("input", { id: name, type: "number", inputMode: "numeric", min: String(min), max: String(max) })
}

const row = (label: string, control: HTMLElement): HTMLElement =>
  element("div", { className: "field" }, element("label", { htmlFor: control.id }, label), control)

const fields = names.map((name) => {
  const control = controlFor(name)
  return { name, control, row: row(labelOf(name), control) }
})

const fieldsOf = (group: ReadonlyArray<Name>) => fields.filter(({ name }) => group.includes(name))

const picker = element(
  "select",
  { id: "trouble" },
  ...Object.keys(troubles).map((title) => new Option(title)),
  element("option", { disabled: true }, CUSTOM)
)

const fill = (group: ReadonlyArray<Name>, values: Partial<Settings>): void => {
  for (const { control, name } of fieldsOf(group)) control.value = String(values[name])
}

const titleOf = (settings: Settings): string => {
  const match = Object.entries(troubles).find(([, trouble]) =>
    troubleNames.every((name) => !applies(name, settings) || trouble[name] === settings[name])
  )
  return match?.[0] ?? CUSTOM
}

/** Puts the controls on the page. */
export const mountForm = (initial: Settings, onChange: () => void): void => {
  byId("policy-fields").append(...fieldsOf(policyNames).map((field) => field.row))
  byId("trouble-fields").append(row("Kind of trouble", picker), ...fieldsOf(troubleNames).map((field) => field.row))
  fill(names, initial)
  byId("settings").addEventListener("input", ({ target }) => {
    const trouble = troubles[picker.value]
    if (target === picker && trouble) fill(troubleNames, trouble)
    onChange()
  })
}

/** Reads the controls. It also marks those that are invalid, and hides those that have no effect. */
export const checkForm = (): ReturnType<typeof parse> => {
  const { invalid, settings } = parse(new URLSearchParams(fields.map(({ control, name }) => [name, control.value])))
  for (const field of fields) {
    field.row.hidden = !applies(field.name, settings)
    field.control.ariaInvalid = String(invalid.includes(field.name))
  }
  const isBroken = troubleNames.some((name) => invalid.includes(name))
  picker.value = isBroken ? CUSTOM : titleOf(settings)
  return { invalid, settings }
}
