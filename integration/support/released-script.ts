// The script of version 0.1, as released. Never change it: processes that run it share keys with ours.
const SLICES = 10

export const releasedScript = `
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
