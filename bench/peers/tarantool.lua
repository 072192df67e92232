-- The benchmark's work on Tarantool's memtx engine. bench/oltp/peer.h describes the requests.
-- Usage: tarantool tarantool.lua FOLDER
-- luacheck: read globals box

local clock = require('clock')
local fiber = require('fiber')

-- A commit waits until the WAL's thread has written it, so one fiber would leave Tarantool idle
-- for most of the time. A transaction does not yield before its commit, so many fibers still make
-- their changes in the generator's order.
local FIBERS = 500

box.cfg({
  work_dir = arg[1],
  wal_mode = 'write',
  checkpoint_interval = 0,
  memtx_memory = 16 * 2 ^ 30, -- a limit, not an allocation
  log_level = 2,
})

local key_value, accounts, tellers, branches, history
local key_count, branch_count
local history_rows = 0

local function create(name, index_type, rows, make_row)
  local space = box.schema.space.create(name)
  space:create_index('primary', { type = index_type, parts = { 1, 'unsigned' } })
  for first = 1, rows, 1000 do
    box.begin()
    for id = first, math.min(first + 999, rows) do space:insert(make_row(id)) end
    box.commit()
  end
  return space
end

local function sum(space, term)
  local total = 0
  for _, row in space:pairs() do total = total + term(row) end
  return total
end

-- Calls work(n, state) for n from 1 to count, each time with the generator's next state.
local function in_fibers(count, state, work)
  local begun = 0
  local fibers = {}
  for at = 1, FIBERS do
    fibers[at] = fiber.new(function()
      while begun < count do
        begun = begun + 1
        state = state * 48271 % 2147483647
        work(begun, state)
      end
    end)
    fibers[at]:set_joinable(true)
  end
  for _, worker in ipairs(fibers) do assert(worker:join()) end
end

-- Each does the timed work, and returns a function that gives the answer.
local requests = {}

function requests.load(keys, branches_wanted)
  key_count, branch_count = keys, branches_wanted
  local filler = string.rep(' ', 84)
  key_value = create('key_value', 'hash', keys, function(id) return { id, id % 1000 } end)
  accounts = create('accounts', 'hash', branch_count * 100000, function(id)
    return { id, math.ceil(id / 100000), 0, filler }
  end)
  tellers = create('tellers', 'hash', branch_count * 10, function(id)
    return { id, math.ceil(id / 10), 0 }
  end)
  branches = create('branches', 'hash', branch_count, function(id) return { id, 0 } end)
  history = create('history', 'tree', 0)
  return function() return 'loaded' end
end

function requests.get(count, state)
  local index = key_value.index.primary
  local total = 0
  for _ = 1, count do
    state = state * 48271 % 2147483647
    total = total + index:get(state % key_count + 1)[2]
  end
  return function() return string.format('%d', total) end
end

function requests.put(count, first_state)
  in_fibers(count, first_state, function(n, state)
    key_value:replace({ state % key_count + 1, n })
  end)
  return function()
    return string.format('%d', sum(key_value, function(row) return row[2] * (row[1] % 97) end))
  end
end

requests['debit-credit'] = function(count, first_state)
  local total = 0
  in_fibers(count, first_state, function(_, state)
    local account = state % (branch_count * 100000) + 1
    local teller = math.floor(state / 1009) % (branch_count * 10) + 1
    local branch = math.ceil(teller / 10)
    local amount = state % 10001 - 5000
    box.begin()
    -- An update returns the row, so the balance needs no second lookup.
    total = total + accounts:update(account, { { '+', 3, amount } })[3]
    tellers:update(teller, { { '+', 3, amount } })
    branches:update(branch, { { '+', 2, amount } })
    history_rows = history_rows + 1
    history:insert({ history_rows, teller, branch, account, amount, fiber.time() })
    box.commit()
  end)
  return function()
    return string.format('%d|%d|%d|%d|%d|%d', total, accounts:len(),
      sum(accounts, function(row) return row[3] * (row[1] % 97) end),
      sum(tellers, function(row) return row[3] * row[1] end),
      sum(branches, function(row) return row[2] end),
      sum(history, function(row) return row[5] end))
  end
end

for line in io.lines() do
  local name, first, second = line:match('^(%S+) (%d+) (%d+)$')
  -- The last checksum's garbage is not this request's work.
  collectgarbage()
  local start = clock.monotonic()
  local answer = requests[name](tonumber(first), tonumber(second))
  local seconds = clock.monotonic() - start
  io.write(string.format('%.9f %s\n', seconds, answer()))
  io.flush()
end
os.exit(0)
