"""The scripts that keep logs and memos. They compare versions and move bytes; no decision is made here.

A log has seven keys in one slot:

    head     a hash with the fields below
    image    the parts of the log's first record
    records  a list: each later record's version, followed by its parts
    turn     the writer that alone may append just now
    next     the writer that has the turn after it
    barrier  a key that keeps controllers of format 1 out (see `migration.py`)
    scratch  the early parts of a long record, under a name of their own

The head has the log's `version`, the `base` version that the image stands for, the position `start` of the
first entry in `records`, and the position `oldest` before which those entries are no longer valid.

A version is `position.parts.token`. The token is random, so two histories never share a version.

Valkey does not roll back a script that fails half way. So each script that writes first adds what readers
ignore, then makes changes that it can take back, and destroys old data only once nothing else can fail.

A script that starts with `#!lua` is refused as a whole by a server that is full or cannot save.
"""

from typing import Final

from mme.store.valkey.server import Script

#: The commands that a user needs in order to read a store, each with arguments that it would accept.
READING_COMMANDS: Final = (
    *("EVAL x 0", "EVALSHA x 0", "INFO", "SCAN 0", "GET mme:x", "PTTL mme:x", "HMGET mme:x x"),
    *("LINDEX mme:x 0", "LLEN mme:x", "LRANGE mme:x 0 0"),
)
#: Those that it needs as well in order to write.
WRITING_COMMANDS: Final = (
    *("SET mme:x x", "DEL mme:x", "UNLINK mme:x", "EXISTS mme:x", "EXPIRE mme:x 1", "PERSIST mme:x"),
    *("RENAME mme:x mme:x", "HSET mme:x x x", "RPUSH mme:x x", "LTRIM mme:x 0 0"),
    "LMOVE mme:x mme:x LEFT RIGHT",
)
#: The names of both kinds.
COMMANDS: Final = tuple(command.split()[0] for command in (*READING_COMMANDS, *WRITING_COMMANDS))

_UNDO: Final = """
-- The commands that take back this script's changes. `call` runs them, newest first, if its command fails.
local undo = {}
local function call(...)
  local reply = redis.pcall(...)
  if type(reply) == 'table' and reply.err then
    for n = #undo, 1, -1 do redis.pcall(unpack(undo[n])) end
    error(reply)
  end
  return reply
end
"""

_FENCE: Final = """
-- A read may find a write that no replica has yet, and WAIT covers only what its own connection wrote.
-- So a read that must be acknowledged makes a write of its own. Returns the number of writes made.
local function fence(key, wanted)
  if wanted ~= '1' then return 0 end
  -- A full server refuses SET, unless the script has already begun to write with a command that frees memory.
  redis.call('DEL', key)
  redis.call('SET', key, '', 'PX', 1000)
  return 1
end
"""

_BARRIER: Final = """
local function raise_barrier(key)
  redis.call('DEL', key)
  redis.call('HSET', key, 'format', 2)
end
"""

_LOG: Final = """
local HEAD, IMAGE, RECORDS, TURN, NEXT, BARRIER, SCRATCH = unpack(KEYS, 1, 7)
local DAMAGED = 'part of a log is missing; restore it from a backup'
local head = redis.call('HMGET', HEAD, 'version', 'base', 'start', 'oldest')
local version, base = head[1] or '', head[2] or ''
local start, oldest = tonumber(head[3]) or 0, tonumber(head[4]) or 0

-- The position after a version's record, and that of the record itself.
local function span(of)
  local position, parts = string.match(of, '^(%d+)%.(%d+)%.')
  if position then return position + parts + 1, position + 0 end
end

-- The same, but only if that version is in this log's history.
local function locate(wanted)
  local stop, position = span(wanted)
  if stop and position >= math.max(start, oldest) and stop <= (span(version) or 0)
      and redis.call('LINDEX', RECORDS, position - start) == wanted then
    return stop, position
  end
end

-- Turns only make things fair, so they are neither replicated nor saved.
local function unsaved(...)
  redis.set_repl(redis.REPL_NONE)
  redis.call(...)
  redis.set_repl(redis.REPL_ALL)
end
"""

_REWRITE: Final = """
local function has_lost_parts(count)
  return count ~= '0' and call('LLEN', SCRATCH) ~= tonumber(count)
end

local function complete_image(last_part)
  undo[#undo + 1] = {'UNLINK', SCRATCH}
  call('RPUSH', SCRATCH, last_part)
  call('PERSIST', SCRATCH)
end

local function set_head(...)
  call('HSET', HEAD, ...)
  undo[#undo + 1] = {'HSET', HEAD, 'version', version, 'base', base, 'oldest', oldest}
end

-- RENAME destroys the old image, so after it there is no way back. Then the entries before `first` can go.
local function switch_image(first)
  call('RENAME', SCRATCH, IMAGE)
  undo = {{'HSET', HEAD, 'start', start}}
  call('HSET', HEAD, 'start', first)
  call('LTRIM', RECORDS, first - start, -1)
end
"""

#: Returns nothing if it is not yet the writer's turn, and the version alone if that is `after`. Otherwise it
#: returns the version read up to, the one read from, how many entries are the image's, how many there are in
#: all, and some of them. A long read is continued with its `target` and `offset`, so that no reply is huge.
READ: Final = Script(
    _FENCE
    + _LOG
    + """
local writer, turn, fenced, after, target, offset = unpack(ARGV)
local owner = redis.call('GET', TURN)
if turn ~= '0' then
  local waiting = redis.call('GET', NEXT) or writer
  -- This DEL lets a full server take the SETs, as in `fence`.
  unsaved('DEL', SCRATCH)
  if (owner or waiting) ~= writer then
    if waiting == writer then unsaved('SET', NEXT, writer, 'PX', 100) end
    return {0}
  end
  unsaved('SET', TURN, writer, 'PX', turn)
  if waiting == writer then unsaved('DEL', NEXT) end
elseif owner == writer and target == '' then
  unsaved('DEL', TURN)
end
if version == after then return {0, version} end
if version == '' then return {fence(SCRATCH, fenced), version} end

local stop, first, from, images = locate(target), locate(after), after, 0
if not stop then target, stop = version, locate(version) end
if not first then
  from, first, images = base, locate(base), redis.call('LLEN', IMAGE)
  if images == 0 then return redis.error_reply(DAMAGED) end
end
if not (stop and first) then return redis.error_reply(DAMAGED) end
local total, bytes = images + stop - first, 0
local reply = {fence(SCRATCH, fenced), target, from, images, total}
offset = tonumber(offset)
while offset < total and bytes < 2 ^ 22 do
  local key, index, count = IMAGE, offset, math.min(4, images - offset)
  if offset >= images then
    key, index, count = RECORDS, first - start + offset - images, math.min(32, total - offset)
  end
  local entries = redis.call('LRANGE', key, index, index + count - 1)
  if #entries < count then return redis.error_reply(DAMAGED) end
  for _, entry in ipairs(entries) do
    reply[#reply + 1], bytes = entry, bytes + #entry
  end
  offset = offset + count
end
return reply
"""
)

#: Adds a part to a scratch key, which expires after the given seconds unless a record takes it over.
STAGE: Final = Script(
    "#!lua"
    + _UNDO
    + """
undo = {{'UNLINK', KEYS[1]}}
call('RPUSH', KEYS[1], ARGV[1])
call('EXPIRE', KEYS[1], ARGV[2])
return {0}
"""
)

_APPEND: Final = (
    _UNDO
    + _BARRIER
    + _LOG
    + _REWRITE
    + """
local writer, after, new, replace, staged, last_part, milliseconds = unpack(ARGV, 1, 7)
local owner = call('GET', TURN)
local refused = version ~= after or (owner or call('GET', NEXT) or writer) ~= writer
for n = 8, #KEYS do
  refused = refused or call('EXISTS', KEYS[n]) == 1
end
if refused then
  if staged ~= '0' then call('UNLINK', SCRATCH) end
  return {0, 0}
end
if has_lost_parts(staged) then return redis.error_reply('part of a long record was lost') end
if owner then unsaved('DEL', TURN) end
-- A head without `oldest` is new, or was last written in format 1.
if not head[4] then raise_barrier(BARRIER) end

-- Readers ignore entries beyond the head's version. An append that failed may have left some.
local stop = span(version) or start
local surplus = call('LLEN', RECORDS) - (stop - start)
if surplus < 0 then return redis.error_reply(DAMAGED) end
if surplus > 0 then call('LTRIM', RECORDS, 0, -1 - surplus) end

if replace == '1' then
  -- The memos are taken back with DEL if RENAME fails, so first make sure that DEL works.
  if #KEYS >= 8 then call('DEL', KEYS[8]) end
  complete_image(last_part)
  call('RPUSH', RECORDS, new)
  set_head('version', new, 'base', new, 'oldest', stop)
else
  call('RPUSH', RECORDS, new)
  for _ = 1, tonumber(staged) do call('LMOVE', SCRATCH, RECORDS, 'LEFT', 'RIGHT') end
  call('RPUSH', RECORDS, last_part)
  set_head('version', new, 'oldest', oldest)
end
if milliseconds ~= '0' then
  for n = 8, #KEYS do
    call('SET', KEYS[n], ARGV[n], 'PX', milliseconds)
    undo[#undo + 1] = {'DEL', KEYS[n]}
  end
end
if replace == '1' then switch_image(stop) end
return {1, 1}
"""
)

#: Returns whether it wrote. The keys after the log's are those of the memos.
APPEND: Final = Script("#!lua" + _APPEND)
APPEND_EVEN_IF_FULL: Final = Script("#!lua flags=allow-oom" + _APPEND)

#: A full server takes this too, because it frees more memory than it needs.
COMPACT: Final = Script(
    "#!lua flags=allow-oom"
    + _UNDO
    + _LOG
    + _REWRITE
    + """
local through, staged, last_part, kept = unpack(ARGV)
local stop, position = locate(through)
if not stop or stop <= span(base) or has_lost_parts(staged) then
  call('UNLINK', SCRATCH)
  return {0}
end
complete_image(last_part)
set_head('base', through)
switch_image(math.max(start, position - kept))
return {0}
"""
)

DELETE: Final = Script("redis.call('UNLINK', unpack(KEYS)) return {1}")

PUT_MEMOS: Final = Script(
    """#!lua
for n = 1, #KEYS do redis.call('SET', KEYS[n], ARGV[n + 1], 'PX', ARGV[1]) end
return {1}
"""
)

#: Sets those that do not exist, and returns the place and the value of each that does.
ADD_MEMOS: Final = Script(
    "#!lua"
    + _FENCE
    + """
local reply = {1}
for n = 2, #KEYS do
  local value = redis.call('SET', KEYS[n], ARGV[n + 1], 'NX', 'GET', 'PX', ARGV[2])
  if value then reply[#reply + 1] = {n - 2, value} end
end
if #reply > 1 then fence(KEYS[1], ARGV[1]) end
return reply
"""
)

#: Returns the place, the value and the milliseconds left of each that exists.
GET_MEMOS: Final = Script(
    _FENCE
    + """
local reply = {0}
for n = 2, #KEYS do
  local value = redis.call('GET', KEYS[n])
  if value then reply[#reply + 1] = {n - 2, value, redis.call('PTTL', KEYS[n])} end
end
if #reply > 1 then reply[1] = fence(KEYS[1], ARGV[1]) end
return reply
"""
)

#: Returns the names of those commands that the server lacks, or that this user may not run. It runs none.
FIND_REFUSED: Final = Script(
    """
local reply = {0}
for _, command in ipairs(ARGV) do
  local words = {}
  for word in string.gmatch(command, '%S+') do words[#words + 1] = word end
  local known, allowed = pcall(redis.acl_check_cmd, unpack(words))
  if not (known and allowed) then reply[#reply + 1] = string.match(command, '^[%u ]*%u') end
end
return reply
"""
)

RAISE_BARRIER: Final = Script("#!lua flags=allow-oom" + _BARRIER + "raise_barrier(KEYS[1]) return {1}")

GET_MARK: Final = Script("return {0, redis.call('GET', KEYS[1]) or ''}")

#: Changes the format's mark from the first argument to the second, and returns the mark as it then is.
SWAP_MARK: Final = Script(
    """#!lua flags=allow-oom
local mark = redis.call('GET', KEYS[1]) or ''
if mark ~= ARGV[1] then return {0, mark} end
redis.call('SET', KEYS[1], ARGV[2])
return {1, ARGV[2]}
"""
)
