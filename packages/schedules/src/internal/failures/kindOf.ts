// Classifies a failure together with the errors that it wraps. If they differ, `lasting` wins over `transient`, and
// `transient` over `unapplied`.
import { showsEarlierRequest } from "./earlierRequest.ts"
import { showsEarlierWork } from "./earlierWork.ts"
import { amqp, kafka, smtp } from "./families/brokers.ts"
import { childProcess, clients } from "./families/clients.ts"
import { mongodb, mysql, pg, postgres, postgresJs, redis, redisClients, sqlite } from "./families/databases.ts"
import { effectReasons, platformReasons, tagged } from "./families/effect.ts"
import { knex, orms, prisma, prismaAdapter } from "./families/orms.ts"
import { axiosSignals, geminiInEffect, githubGraphql, slack, streamEvents, stripe } from "./families/sdks.ts"
import { aws, grpc, http } from "./families/services.ts"
import { effectSocket, rpcSocket, system, ws } from "./families/sockets.ts"
import { type Kind, type Meaning, meaningIn } from "./family.ts"
import { mayHaveBeenApplied } from "./maybeApplied.ts"
import { failedConnections, isHopeless, isNetworkFailure } from "./network.ts"
import { declaredStatusOf } from "./response.ts"
import { chain, field, items, MOST_LINKS, namesOf, text } from "./shape.ts"

/**
 * The first family that recognises an error decides. So `aws`, whose throttling has status 400, comes before `http`.
 */
const families = [
  tagged,
  geminiInEffect,
  effectReasons,
  childProcess,
  knex,
  postgres,
  mysql,
  sqlite,
  prisma,
  prismaAdapter,
  mongodb,
  redis,
  kafka,
  smtp,
  effectSocket,
  rpcSocket,
  ws,
  aws,
  grpc,
  http,
  streamEvents,
  slack,
  stripe,
  githubGraphql,
  axiosSignals,
  clients,
  pg,
  postgresJs,
  redisClients,
  orms,
  amqp,
  system
]

const meaningOfLink = (link: unknown): Meaning | undefined => {
  for (const family of families) {
    const meaning = meaningIn(family, link)
    if (meaning) return meaning
  }
  return isHopeless(link) ? "lasting" : undefined
}

/** What the status of an HttpApi error's class means, unless the error says that it is not retryable. */
const declaredMeaning = (link: unknown): Meaning | undefined => {
  const status = declaredStatusOf(link)
  return status === undefined || field(link, "isRetryable") === false ? undefined : meaningIn(http, { status })
}

const asKind = (meaning: Meaning | undefined): Kind | undefined => {
  if (meaning === "throttled") return "unapplied"
  return meaning === "throttledMidway" ? "transient" : meaning
}

const kindOnNetwork = (error: unknown): Kind | undefined => {
  if (!isNetworkFailure(error)) return undefined
  return failedConnections(error).length > 0 ? "unapplied" : "transient"
}

const leastHopeful = (kinds: ReadonlyArray<Kind | undefined>): Kind | undefined =>
  (["lasting", "transient", "unapplied"] as const).find((kind) => kinds.includes(kind))

/** These errors can wrap anything, even a bug, so they count as transient only when nothing more is known. */
const claimsToBeTransient = (link: unknown): boolean =>
  field(link, "isRetryable") === true ||
  namesOf(link).some((name) => /^(APIConnectionError|StripeConnectionError)$/.test(name)) ||
  text(link, "_tag") === "TransportError" ||
  // This error keeps no cause, so a refused connection looks like a lost reply.
  (text(link, "_tag") === "HttpApiClientError" && text(link, "kind") === "TransportError") ||
  meaningIn(platformReasons, link) === "transient"

const isBug = (link: unknown): boolean => /^(Type|Range|Reference|Syntax|URI)Error$/.test(text(link, "name"))

/** What errors say of themselves. A server also wraps its own failures in HttpApi errors, and those tell us more. */
const claimedKind = (links: ReadonlyArray<unknown>): Kind | undefined => {
  if (links.some(isBug)) return undefined
  return links.some(claimsToBeTransient) ? "transient" : leastHopeful(links.map(declaredMeaning).map(asKind))
}

const TIMEOUT = /TimeoutError$|^Request timed out/

const isClientTimeout = (link: unknown): boolean =>
  [...namesOf(link), text(link, "code"), text(link, "message")].some((word) => TIMEOUT.test(word))

/** Drops an abort that is a timeout's cause. A client times out by aborting the call, which is not a cancellation. */
const withoutOwnAborts = (links: ReadonlyArray<unknown>): Array<unknown> => {
  const timeouts = links.filter(isClientTimeout)
  const causes = timeouts.map((timeout) => field(timeout, "cause"))
  return links.filter((link) => text(link, "name") !== "AbortError" || !causes.includes(link))
}

const kindOfChain = (error: unknown): Kind => {
  const links = withoutOwnAborts(chain(error))
  const kind = leastHopeful([...links.map(meaningOfLink).map(asKind), kindOnNetwork(error)]) ?? claimedKind(links)
  if (kind === "unapplied" && (showsEarlierRequest(error) || links.some(showsEarlierWork))) return "transient"
  return kind ?? "lasting"
}

/**
 * The separate failures in an aggregate error. An API's `errors` with no stack are only details of one, and are
 * skipped.
 */
const membersOf = (link: unknown): Array<unknown> =>
  items(link, "errors").filter((member) => text(link, "name") === "AggregateError" || text(member, "stack") !== "")

/** The kind of any failure. One that is not recognised is `lasting`. */
export const kindOf = (error: unknown): Kind => {
  const links = chain(error)
  // The chain was too long to read in full, and the unread part might forbid a retry.
  if (links.length >= MOST_LINKS) return "lasting"
  // The failure may be transient, but a retry could apply a write twice.
  if (mayHaveBeenApplied(error)) return "lasting"
  return leastHopeful([error, ...links.flatMap(membersOf)].map(kindOfChain)) ?? "lasting"
}

/** Whether a failure is, or wraps, a refusal for a rate limit, and nothing in it says that the refusal is permanent. */
export const isThrottled = (failure: unknown): boolean => {
  const links = chain(failure)
  const known = links.map(meaningOfLink)
  const meanings = known.some(Boolean) ? known : links.map(declaredMeaning)
  return !meanings.includes("lasting") && (meanings.includes("throttled") || meanings.includes("throttledMidway"))
}
