// The Lua script that keeps a budget in Redis. The data is a stored format: a change to it needs a new version in the
// key, and a migration.
//
// Version 1 is one hash, `reprise:budget:v1:{<key>}`. A field is `runs:<t>` or `retries:<t>`, and its value a count.
// `t` is in Unix milliseconds by Redis's clock. It is the start of a slice for runs and its end for retries, so that a
// slice on the window's edge errs toward refusing. A field counts while `t` is inside the window.
//
// Processes may use different window lengths. A field `window:<length>` holds the time until which some process needs
// that much history. Reprise 0.1 reads such a field as a count from 1970 and deletes it. So if the key's time to live
// is longer than these fields explain, a 0.1 process has a longer window, and old counts are kept for it.
import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "effect/persistence/Redis"
import { SLICES } from "../budget/slidingWindow.ts"
import type { BudgetSettings } from "../budget/settings.ts"

const script = `
local key, runs, wanted = KEYS[1], ARGV[1], tonumber(ARGV[2])
local ratio, left, window = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local slice = math.ceil(window / ${SLICES})
local start = now - now % slice
local function name(kind, at) return string.format("%s:%d", kind, at) end

for i = 6, #ARGV, 2 do
  local field = "retries:" .. ARGV[i]
  local refund = math.min(tonumber(ARGV[i + 1]), tonumber(redis.call("HGET", key, field)) or 0)
  if refund > 0 then redis.call("HINCRBY", key, field, -refund) end
end
redis.call("HINCRBY", key, name("runs", start), runs)
redis.call("HSET", key, name("window", window), string.format("%d", now + window + slice))

local longest, old = window, {}
local fields = redis.call("HGETALL", key)
for i = 1, #fields, 2 do
  local kind, at = string.match(fields[i], "^(%a+):(%d+)$")
  local value = tonumber(string.match(fields[i + 1], "^%d+$") or "")
  at = value and tonumber(at or "")
  if at and kind == "window" then
    if value > now then longest = math.max(longest, at) else redis.call("HDEL", key, fields[i]) end
  elseif at and (kind == "runs" or kind == "retries") then
    if at <= now - window then old[fields[i]] = at
    elseif kind == "runs" then left = left + ratio * value
    else left = left - value end
  end
end

local life = redis.call("PTTL", key)
if life < window + slice then redis.call("PEXPIRE", key, window + slice) end
if life <= longest + math.ceil(longest / ${SLICES}) + 1 then
  for field, at in pairs(old) do
    if at <= now - longest then redis.call("HDEL", key, field) end
  end
end

local granted = math.max(0, math.min(wanted, math.floor(left)))
if granted > 0 then redis.call("HINCRBY", key, name("retries", start + slice), granted) end
return {granted, start + slice}`

/** What one process reports to Redis, and how many retries it asks for. */
export interface Request {
  readonly runs: number
  readonly wanted: number
  /** The number of retries to refund, by the slice that counted them. */
  readonly refunds: ReadonlyMap<number, number>
}

/** How many retries were granted, and the slice that counts them. */
export interface Answer {
  readonly granted: number
  readonly slice: number
}

/**
 * The Redis key of a budget's hash. A `Budget.forKey` path goes after the braces, so it cannot clash with another
 * budget.
 */
export const hashOf = (key: string, path: string): string => `reprise:budget:v1:{${key}}${path}`

/** In one atomic step, counts runs, applies refunds, and grants as many of the wanted retries as there is room for. */
export const exchange = (
  redis: Redis["Service"],
  hash: string,
  settings: BudgetSettings,
  { refunds, runs, wanted }: Request
): Effect.Effect<Answer, RedisError> => {
  const args = [runs, wanted, settings.ratio, settings.floor, Math.ceil(settings.window), ...[...refunds].flat()].map(
    String
  )
  // Not `redis.eval`: its SCRIPT LOAD names no key, so a cluster may send it to a node that does not hold ours.
  return Effect.map(redis.send("EVAL", script, "1", hash, ...args), (reply) => {
    const [granted = 0, slice = 0] = [reply].flat().map(Number)
    return { granted, slice }
  })
}
