// The budget as Redis holds it. This is a stored format: a change needs a new version in the key, and a migration.
//
// Version 1 is one hash, `reprise:budget:v1:{<key>}`. A field is `runs:<t>` or `retries:<t>`, and its value a count. `t`
// is in Unix milliseconds by Redis's clock: the start of a slice for runs and its end for retries, so that a slice on the
// window's edge errs toward refusing. A field counts while `t` is inside the window.
import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "effect/persistence/Redis"
import { SLICES, type Terms } from "../guards/budget.ts"

const script = `
local key, runs, wanted = KEYS[1], ARGV[1], ARGV[2] == "1"
local ratio, left, window = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local slice = math.ceil(window / ${SLICES})
local start = now - now % slice
redis.call("HINCRBY", key, string.format("runs:%d", start), runs)
redis.call("PEXPIRE", key, window + slice)
local fields = redis.call("HGETALL", key)
for i = 1, #fields, 2 do
  local kind, at = string.match(fields[i], "^(%a+):(%d+)$")
  if tonumber(at) <= now - window then redis.call("HDEL", key, fields[i])
  elseif kind == "runs" then left = left + ratio * fields[i + 1]
  else left = left - fields[i + 1] end
end
if not wanted or left < 1 then return 0 end
redis.call("HINCRBY", key, string.format("retries:%d", start + slice), 1)
return 1`

/** In one atomic step, counts `runs` and, if a retry is `wanted`, spends one or refuses it. */
export const exchange = (
  redis: Redis["Service"],
  key: string,
  terms: Terms,
  runs: number,
  wanted: boolean
): Effect.Effect<boolean, RedisError> => {
  const args = [runs, Number(wanted), terms.ratio, terms.floor, Math.ceil(terms.window)].map(String)
  // Not `redis.eval`: its SCRIPT LOAD names no key, so a cluster may send it to a node that does not hold ours.
  return Effect.map(
    redis.send("EVAL", script, "1", `reprise:budget:v1:{${key}}`, ...args),
    (reply) => Number(reply) === 1
  )
}
