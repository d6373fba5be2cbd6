// Paginate through a cursor API. Each page has its own retries, so a failure never starts the list again.
import { HttpRetry } from "@reprise/core/http"
import { Effect, Option, Schema, Stream } from "effect"
import { FetchHttpClient, HttpClient, HttpClientResponse } from "effect/http"

const Page = Schema.Struct({ items: Schema.Array(Schema.String), next: Schema.NullOr(Schema.String) })

const getPage = Effect.fn(function* (url: string, cursor: string | undefined) {
  // With `readBody`, a page that breaks off halfway is retried too.
  const client = HttpRetry.client(HttpClient.filterStatusOk(yield* HttpClient.HttpClient), {}, { readBody: true })
  const response = yield* client.get(url, { urlParams: { cursor } })
  const { items, next } = yield* HttpClientResponse.schemaBodyJson(Page)(response)
  return [items, Option.fromNullOr(next)] as const
})

export const allItems = (url: string) =>
  Stream.paginate(undefined, (cursor: string | undefined) => getPage(url, cursor))

if (import.meta.main) {
  const replies = [
    Response.json({ items: ["a", "b"], next: "2" }),
    new Response("busy", { status: 503 }),
    Response.json({ items: ["c"], next: null })
  ]
  const items = await Stream.runCollect(allItems("https://api.example.com/items")).pipe(
    Effect.provide(FetchHttpClient.layer),
    Effect.provideService(FetchHttpClient.Fetch, async () => replies.shift() ?? Response.error()),
    Effect.runPromise
  )
  console.log(items.join(" "))
}
