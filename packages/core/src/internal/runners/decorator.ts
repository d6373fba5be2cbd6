import { field } from "@reprise/schedules/internal"
import type { Method } from "./wrap.ts"

/** What the package reflect-metadata adds to `Reflect`, if a program has loaded it. */
interface Metadata {
  readonly getOwnMetadataKeys?: (target: object) => Array<unknown>
  readonly getOwnMetadata?: (key: unknown, target: object) => unknown
  readonly defineMetadata?: (key: unknown, value: unknown, target: object) => void
}

/** Frameworks such as NestJS keep a route on the method's function itself. */
const withMetadataOf = (method: Method, wrapped: Method): Method => {
  const reflect: typeof Reflect & Metadata = Reflect
  for (const key of reflect.getOwnMetadataKeys?.(method) ?? []) {
    reflect.defineMetadata?.(key, reflect.getOwnMetadata?.(key, method), wrapped)
  }
  return wrapped
}

/** A method decorator of both kinds: the standard one, and that of `experimentalDecorators`. */
export const decorator =
  (wrap: (method: Method) => Method) =>
  (method: Method, context: unknown, descriptor?: { value?: Method }): unknown => {
    if (field(context, "kind") === "method") return withMetadataOf(method, wrap(method))
    if (typeof descriptor?.value === "function") {
      // Changed in place, as `applyDecorators` and its like drop what a decorator returns.
      descriptor.value = withMetadataOf(descriptor.value, wrap(descriptor.value))
      return descriptor
    }
    throw new TypeError(
      "Retry.method and Retry.methodSync are for methods only. " +
        "For a field, with or without experimentalDecorators, use Retry.wrap or Retry.wrapSync."
    )
  }
