// A policy that names its result type, with a function whose parameter is inferred.
import { Policy, Retry } from "@reprise/core"
import { expectTypeOf } from "vitest"

type Status = "pending" | "ready"
declare const getStatus: (signal: AbortSignal) => Promise<Status>
declare const readStatus: (attempt: number) => Status
const polling = Policy.make({ retryOnResult: (status: Status) => status === "pending" })

const polled = Retry.promise(({ signal }) => getStatus(signal), polling)
expectTypeOf(polled).toEqualTypeOf<Promise<Status>>()

const orNull = Retry.promise(({ signal }) => getStatus(signal), polling, { orElse: () => null })
expectTypeOf(orNull).toEqualTypeOf<Promise<Status | null>>()

const read = Retry.sync(({ number }) => readStatus(number), polling)
expectTypeOf(read).toEqualTypeOf<Status>()

// @ts-expect-error the policy is for other results
void Retry.promise(async ({ number }) => number, polling)

const within = Retry.within({ deadline: "1 second" }, async () => 1)
expectTypeOf(within).toEqualTypeOf<Promise<number>>()
