// Lets a classifier tell the engine that the work is a write. `Classifier.unapplied` does this, as does any classifier
// that falls back to it.

const Key = /* @__PURE__ */ Symbol.for("@reprise/writeRule")

/** Says whether an error leaves it unknown if the write took effect. */
export type WriteRule = (error: unknown) => boolean

type Classifier = ((value: never) => unknown) & { [Key]?: WriteRule | undefined }

/** A classifier's rule, if it is for writes. */
export const writeRuleOf = (classifier: Classifier | undefined): WriteRule | undefined => classifier?.[Key]

/** Attaches a rule to a classifier. */
export const withWriteRule = <F extends Classifier>(rule: WriteRule | undefined, classifier: F): F => {
  classifier[Key] = rule
  return classifier
}
