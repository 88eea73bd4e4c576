-- POST the lines of a file in turn, over and over:  wrk -s post.lua URL -- BODIES [SEED]
-- With a seed, every call gets a new idempotency key of 32 random hexadecimal digits, as the SDK's do.
local heads, tails, sent, keyed = {}, {}, 0, false

function init(args)
  keyed = args[2] ~= nil
  math.randomseed(tonumber(args[2]) or 0)
  for body in io.lines(args[1]) do
    local call = wrk.format("POST", nil, { ["Content-Type"] = "application/json" }, body)
    local line_end = call:find("\r\n", 1, true) + 1
    heads[#heads + 1], tails[#tails + 1] = call:sub(1, line_end), call:sub(line_end + 1)
  end
end

local function random_word()
  return math.random(0, 0xffffffff)
end

function request()
  sent = sent % #heads + 1
  local key = ""
  if keyed then
    key = ("Idempotency-Key: %08x%08x%08x%08x\r\n"):format(random_word(), random_word(), random_word(), random_word())
  end
  return heads[sent] .. key .. tails[sent]
end
