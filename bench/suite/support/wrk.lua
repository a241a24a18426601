-- wrk's requests for /KEY/PATH. The arguments are ORDER KEYS PATH [HOSTS].
--
--   random   any of the keys
--   once     each key once, shuffled; the run ends with the last response
--   new      keys that count up from KEYS, so that every request is a miss
--
-- With HOSTS, a key's host is one of site1.test to siteHOSTS.test.
local ffi = require("ffi")
ffi.cdef("int clock_gettime(int, long *);")

local requests, order, keys, path = {}, nil, 0, ""
local sent, answered, failed, began = 0, 0, 0, 0

local function now()
    local time = ffi.new("long[2]")
    ffi.C.clock_gettime(1, time)
    return tonumber(time[0]) + tonumber(time[1]) / 1e9
end

local function count_response(status)
    answered = answered + 1
    failed = failed + (status == 200 and 0 or 1)
    if answered == keys then
        print("figures", keys, now() - began, 0, failed)
        os.exit(0)
    end
end

function init(arguments)
    order, keys, path = arguments[1], tonumber(arguments[2]), arguments[3]
    for key = 1, order == "new" and 0 or keys do
        local host = arguments[4] and "site" .. (key % arguments[4] + 1) .. ".test"
        local other = order == "once" and math.random(key) or key

        requests[key] = requests[other]
        requests[other] = wrk.format("GET", "/" .. key .. "/" .. path,
            { Host = host })
    end
    response = order == "once" and count_response or nil
    began = now()
end

function request()
    sent = sent + 1
    if order == "new" then
        return wrk.format("GET", "/" .. (keys + sent) .. "/" .. path)
    end
    return requests[order == "once" and sent % keys + 1 or math.random(keys)]
end

function done(summary, latency)
    local e = summary.errors
    print("figures", summary.requests, summary.duration / 1e6, latency:percentile(99),
        e.connect + e.read + e.write + e.status + e.timeout)
end
