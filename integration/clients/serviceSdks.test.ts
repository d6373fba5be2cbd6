import { DynamoDBClient, TransactWriteItemsCommand } from "@aws-sdk/client-dynamodb"
import { PutObjectCommand, S3Client } from "@aws-sdk/client-s3"
import * as azure from "@azure/core-rest-pipeline"
import { Octokit } from "@octokit/core"
import { LogLevel, WebClient } from "@slack/web-api"
import Stripe from "stripe"
import { type Answer, drop, status } from "../../packages/core/test/support/server.ts"
import { type Call, json, noSignOf, rowsOf, seeDead, seeOther, type Settings } from "./fakeHttp.ts"
import { github403, githubQuota } from "./replies.ts"
import { testRows } from "./table.ts"

const stripe = rowsOf("stripe", (url, { timeout, retries }) => {
  const options = { host: "127.0.0.1", port: new URL(url).port, timeout, maxNetworkRetries: retries, telemetry: false }
  return new Stripe("made-up", { ...options, protocol: "http" }).customers.create({})
})

const stripeSays = (code: number, error: object, headers?: Record<string, string>) => json(code, { error }, headers)

const octokitAt = (baseUrl: string, { timeout, signal }: Settings) =>
  new Octokit({ baseUrl, auth: "made-up", request: { signal: signal ?? AbortSignal.timeout(timeout) } })

const github = rowsOf("@octokit/core", (url, settings) => octokitAt(url, settings).request("POST /things"))
const githubGraphql = rowsOf("@octokit/core", (url, settings) => octokitAt(url, settings).graphql("{ viewer { id } }"))
const githubWithBug = rowsOf("@octokit/core", (url, settings) =>
  octokitAt(url, settings).request("POST /things", { headers: { "x-name": "line\nbreak" } })
)

const graphqlSays = (type: string, remaining: number) =>
  json(200, { errors: [{ type, message: "no" }] }, githubQuota(remaining))

const azureSdk = rowsOf("@azure/core-rest-pipeline", async (url, { timeout, retries, signal }) => {
  const pipeline = azure.createEmptyPipeline()
  pipeline.addPolicy(azure.redirectPolicy())
  if (retries > 0) pipeline.addPolicy(azure.defaultRetryPolicy({ maxRetries: retries, retryDelayInMs: 1 }))
  const options = { url, timeout, allowInsecureConnection: true, ...(signal && { abortSignal: signal }) }
  const request = azure.createPipelineRequest({ ...options, method: "POST" })
  const response = await pipeline.sendRequest(azure.createDefaultHttpClient(), request)
  // The pipeline resolves with any status. The clients that are built on it throw this.
  throw new azure.RestError("not ok", { statusCode: response.status, request, response })
})

const callSlack =
  (rejectRateLimitedCalls: boolean): Call =>
  (slackApiUrl, { timeout, retries }) => {
    const retryConfig = { retries, minTimeout: 1 }
    const options = { slackApiUrl, timeout, retryConfig, rejectRateLimitedCalls, logLevel: LogLevel.ERROR }
    return new WebClient("made-up", options).chat.postMessage({ channel: "c", text: "hi" })
  }

const slack = rowsOf("@slack/web-api", callSlack(true))
const slackThatWaits = rowsOf("@slack/web-api", callSlack(false))
const slackSays = (error: string, headers?: Record<string, string>) => json(200, { ok: false, error }, headers)
const slack429 = json(429, { ok: false, error: "ratelimited" }, { "retry-after": "0" })

const awsOptions = (endpoint: string, { timeout, retries }: Settings) => ({
  endpoint,
  region: "us-east-1",
  defaultsMode: "standard" as const,
  credentials: { accessKeyId: "made-up", secretAccessKey: "made-up" },
  maxAttempts: retries + 1,
  requestHandler: { requestTimeout: timeout, throwOnRequestTimeout: true }
})

const awsSignal = ({ signal }: Settings) => (signal ? { abortSignal: signal } : {})

const dynamo = rowsOf("@aws-sdk/client-dynamodb", (url, settings) => {
  const command = new TransactWriteItemsCommand({ TransactItems: [] })
  return new DynamoDBClient(awsOptions(url, settings)).send(command, awsSignal(settings))
})

const dynamoSays = (type: string, fields: object = {}, headers?: Record<string, string>) =>
  json(400, { __type: `com.amazonaws.dynamodb.v20120810#${type}`, message: "no", ...fields }, headers)

const cancelled = (...codes: Array<string>) =>
  dynamoSays("TransactionCanceledException", { CancellationReasons: codes.map((Code) => ({ Code })) })

const s3 = rowsOf("@aws-sdk/client-s3", (url, settings) => {
  const command = new PutObjectCommand({ Bucket: "bucket", Key: "key", Body: "hi" })
  return new S3Client({ ...awsOptions(url, settings), forcePathStyle: true }).send(command, awsSignal(settings))
})

const s3Says =
  (code: number, name: string): Answer =>
  (response) =>
    response
      .writeHead(code, { "content-type": "application/xml" })
      .end(`<?xml version="1.0" encoding="UTF-8"?><Error><Code>${name}</Code><Message>no</Message></Error>`)

testRows("Service SDKs", [
  ...[stripe, github, slack, dynamo].flatMap((client) => client.basics()),
  ...azureSdk.basics(noSignOf.timeout),
  ...s3.basics(),
  ...[stripe, github, azureSdk, slack].map((client) => client.rateLimit()),
  ...[github, azureSdk, dynamo, s3].map((client) => client.abort()),

  stripe.row("a rate limit with status 400", [stripeSays(400, { code: "rate_limit" })], "unapplied"),
  stripe.row("a locked object", [stripeSays(429, { code: "lock_timeout" })], "unapplied"),
  stripe.row("a key that is in use", [stripeSays(409, { code: "idempotency_key_in_use" })], "transient"),
  stripe.row("a declined card", [stripeSays(402, { type: "card_error", code: "card_declined" })], "lasting"),
  stripe.row("a 500 that is not to be retried", [stripeSays(500, {}, { "stripe-should-retry": "false" })], "lasting"),
  stripe.refused("a refused connection after its own retry", "transient", { retries: 1 }),
  // Stripe retries a closed connection once, even with its retries off.
  stripe.row("a 429 after a lost reply", [drop, json(429)], "transient", { ...noSignOf.retry, retries: 0 }),

  github.row("a 403 with no quota left", [github403("API rate limit exceeded", 0)], "unapplied", { wait: 30_000 }),
  github.row("a secondary limit", [github403("You have exceeded a secondary rate limit.", 9)], "unapplied", {
    wait: 60_000
  }),
  github.row(
    "a secondary limit with a wait",
    [github403("You have exceeded a secondary rate limit.", 9, { "retry-after": "7" })],
    "unapplied",
    { wait: 7000 }
  ),
  github.row("a 403 with quota left", [github403("Resource not accessible by integration", 9)], "lasting"),
  github.row("a real 500", [json(500)], "transient"),
  github.row("a 429 after a redirect", [seeOther, json(429)], "transient"),
  github.row("a refused connection after a redirect", [seeDead], "transient"),
  githubWithBug.row("a header that cannot be sent", [json(200)], "lasting"),
  githubGraphql.row("GraphQL's rate limit", [graphqlSays("RATE_LIMITED", 0)], "transient", { wait: 30_000 }),
  githubGraphql.row("GraphQL's RATE_LIMIT", [graphqlSays("RATE_LIMIT", 0)], "transient", { wait: 30_000 }),
  githubGraphql.row("GraphQL's NOT_FOUND", [graphqlSays("NOT_FOUND", 9)], "lasting"),

  azureSdk.row("a 429 with a wait in milliseconds", [json(429, {}, { "x-ms-retry-after-ms": "250" })], "unapplied", {
    wait: 250
  }),
  azureSdk.row("a 429 after a redirect", [seeOther, json(429)], "transient", noSignOf.redirect),
  azureSdk.row("a 429 after its own retry of a 500", [status(500), json(429)], "transient", noSignOf.retry),

  slack.row("a 429 with no wait", [json(429)], "unapplied"),
  slack.row("ratelimited", [slackSays("ratelimited", { "retry-after": "7" })], "unapplied", { wait: 7000 }),
  ...["service_unavailable", "internal_error", "fatal_error", "request_timeout"].map((error) =>
    slack.row(error, [slackSays(error)], "transient")
  ),
  ...["channel_not_found", "invalid_auth"].map((error) => slack.row(error, [slackSays(error)], "lasting")),
  slack.refused("a refused connection after its own retry", "transient", { retries: 1 }),
  slack.row("a 429 after its own retry of a 500", [status(500), slack429], "transient", noSignOf.retry),
  slackThatWaits.row("a 429 that it has waited for", [slack429], "unapplied", { wait: 0 }),
  slackThatWaits.row("a 429 that it has waited for, after a 500", [status(500), slack429], "transient", { retries: 1 }),

  dynamo.row("throttling", [dynamoSays("ThrottlingException", {}, { "x-amz-retry-after": "1500" })], "unapplied", {
    wait: 1500
  }),
  dynamo.row("a transaction that lost a race", [cancelled("None", "TransactionConflict")], "unapplied"),
  dynamo.row("a throttled transaction", [cancelled("ThrottlingError")], "unapplied"),
  dynamo.row("a failed condition", [cancelled("TransactionConflict", "ConditionalCheckFailed")], "lasting"),
  dynamo.row("a transaction in progress", [dynamoSays("TransactionInProgressException")], "transient"),
  dynamo.row("a conflict between regions", [dynamoSays("ReplicatedWriteConflictException")], "transient"),
  dynamo.row("throttling after a lost reply", [drop, dynamoSays("ThrottlingException")], "transient", { retries: 1 }),

  s3.row("SlowDown", [s3Says(503, "SlowDown")], "unapplied"),
  s3.row("ConditionalRequestConflict", [s3Says(409, "ConditionalRequestConflict")], "transient"),
  s3.row("OperationAborted", [s3Says(409, "OperationAborted")], "transient"),
  s3.row("RequestTimeout", [s3Says(400, "RequestTimeout")], "transient"),
  s3.row("PreconditionFailed", [s3Says(412, "PreconditionFailed")], "lasting"),
  s3.row("SlowDown after a lost reply", [drop, s3Says(503, "SlowDown")], "transient", { retries: 1 })
])
