-- POST the lines of a file in turn, over and over:  wrk -s post.lua URL -- BODIES [KEY_PREFIX]
local requests, sent = {}, 0

function init(args)
  local headers = { ["Content-Type"] = "application/json" }
  for body in io.lines(args[1]) do
    headers["Idempotency-Key"] = args[2] and args[2] .. #requests
    requests[#requests + 1] = wrk.format("POST", nil, headers, body)
  end
end

function request()
  sent = sent % #requests + 1
  return requests[sent]
end
