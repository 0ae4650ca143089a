-- wrk script: each request is the next line of a file, so every token is used once.
local requests, position = {}, 0

function init(arguments)
  for body in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, { ["Content-Type"] = "application/json" }, body)
  end
end

function request()
  position = math.min(position + 1, #requests)
  return requests[position]
end
