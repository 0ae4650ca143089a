globals = { "init", "request" }
read_globals = { "wrk" }
