// The decorators behind `Retry.method` and `Retry.methodSync`.
import { field } from "@reprise/schedules/internal"
import type { Method } from "./wrap.ts"

/** What the package reflect-metadata adds to `Reflect`, if a program has loaded it. */
interface Metadata {
  readonly getOwnMetadataKeys?: (target: object) => Array<unknown>
  readonly getOwnMetadata?: (key: unknown, target: object) => unknown
  readonly defineMetadata?: (key: unknown, value: unknown, target: object) => void
}

/** Copies a method's metadata to its wrapper, because frameworks such as NestJS store routes on the function itself. */
const withMetadataOf = (method: Method, wrapped: Method): Method => {
  const reflect: typeof Reflect & Metadata = Reflect
  for (const key of reflect.getOwnMetadataKeys?.(method) ?? []) {
    reflect.defineMetadata?.(key, reflect.getOwnMetadata?.(key, method), wrapped)
  }
  return wrapped
}

/** Makes a method decorator that works both as a standard decorator and under `experimentalDecorators`. */
export const decorator =
  (wrap: (method: Method) => Method) =>
  (method: Method, context: unknown, descriptor?: { value?: Method }): unknown => {
    if (field(context, "kind") === "method") return withMetadataOf(method, wrap(method))
    if (typeof descriptor?.value === "function") {
      // Change the descriptor in place, because helpers such as NestJS's `applyDecorators` ignore the return value.
      descriptor.value = withMetadataOf(descriptor.value, wrap(descriptor.value))
      return descriptor
    }
    throw new TypeError(
      "Retry.method and Retry.methodSync are for methods only. " +
        "For a field, with or without experimentalDecorators, use Retry.wrap or Retry.wrapSync."
    )
  }
