"""The scripts that keep logs and memos. They compare versions and move bytes; no decision is made here.

A log has six keys in one slot:

    head     a hash: the log's `version`, the `base` version that the image stands for, and `start`
    image    the parts of the first record
    records  from position `start` on: each record's version, then its parts
    turn     the writer that alone may append just now
    next     the writer that has the turn after it
    scratch  the early parts of a long record, under a name of their own; or any value, for a `fence`

A version is `position.parts.token`. The token is random, so two histories never share a version.

A script that starts with `#!lua` is refused as a whole by a server that is full or cannot save.
"""

from typing import Final

from mme.store.valkey.server import Script

_FENCE: Final = """
-- What a read found may be a write that no replica has yet. WAIT covers it only after a write of our own.
local function fence(key, wanted)
  if wanted ~= '1' then return 0 end
  redis.call('SET', key, '', 'PX', 1000)
  return 1
end
"""

_MEMOS: Final = """
-- The keys from `key` on get the arguments from `argument` on.
local function put_memos(key, argument, milliseconds)
  for n = key, #KEYS do
    if milliseconds == '0' then
      redis.call('DEL', KEYS[n])
    else
      redis.call('SET', KEYS[n], ARGV[argument + n - key], 'PX', milliseconds)
    end
  end
end
"""

_LOG: Final = """
local HEAD, IMAGE, RECORDS, TURN, NEXT, SCRATCH = unpack(KEYS, 1, 6)
local head = redis.call('HMGET', HEAD, 'version', 'base', 'start')
local version, base, start = head[1] or '', head[2], tonumber(head[3])

-- Where a version's record starts and ends, if it is in this log's history.
local function locate(wanted)
  local position, parts = string.match(wanted, '^(%d+)%.(%d+)%.')
  if start and position and position - start >= 0
      and redis.call('LINDEX', RECORDS, position - start) == wanted then
    return position + parts + 1, position + 0
  end
end

-- Turns only make things fair, so they are neither replicated nor saved.
local function unsaved(...)
  redis.set_repl(redis.REPL_NONE)
  redis.call(...)
  redis.set_repl(redis.REPL_ALL)
end

local function has_lost_parts(count)
  return count ~= '0' and redis.call('LLEN', SCRATCH) ~= tonumber(count)
end

local function put_image(staged, last_part)
  redis.call('UNLINK', IMAGE)
  if staged ~= '0' then
    redis.call('RENAME', SCRATCH, IMAGE)
    redis.call('PERSIST', IMAGE)
  end
  redis.call('RPUSH', IMAGE, last_part)
end
"""

#: Returns nothing if it is not yet the writer's turn, and the version alone if that is `after`. Otherwise:
#: the version read up to, the one read from, how many entries are the image's, how many there are in all,
#: and some of them. A long read is continued with its `target` and `offset`, so that no reply is huge.
READ: Final = Script(
    _FENCE
    + _LOG
    + """
local writer, turn, fenced, after, target, offset = unpack(ARGV)
local owner = redis.call('GET', TURN)
if turn ~= '0' then
  local waiting = redis.call('GET', NEXT) or writer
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
if not first then from, first, images = base, locate(base), redis.call('LLEN', IMAGE) end
local total, bytes = images + stop - first, 0
local reply = {fence(SCRATCH, fenced), target, from, images, total}
offset = tonumber(offset)
while offset < total and bytes < 2 ^ 22 do
  local key, index, count = IMAGE, offset, math.min(4, images - offset)
  if offset >= images then
    key, index, count = RECORDS, first - start + offset - images, math.min(32, total - offset)
  end
  local entries = redis.call('LRANGE', key, index, index + count - 1)
  if #entries < count then return redis.error_reply('part of a log is missing; restore it from a backup') end
  for _, entry in ipairs(entries) do
    reply[#reply + 1], bytes = entry, bytes + #entry
  end
  offset = offset + count
end
return reply
"""
)

STAGE: Final = Script(
    """#!lua
redis.call('RPUSH', KEYS[1], ARGV[1])
redis.call('EXPIRE', KEYS[1], 60)
return {0}
"""
)

#: Returns whether it wrote. The keys after the log's are those of the memos.
APPEND: Final = Script(
    "#!lua"
    + _MEMOS
    + _LOG
    + """
local writer, after, new, replace, staged, last_part, milliseconds = unpack(ARGV, 1, 7)
local owner = redis.call('GET', TURN)
local refused = version ~= after or (owner or redis.call('GET', NEXT) or writer) ~= writer
for n = 7, #KEYS do
  refused = refused or redis.call('EXISTS', KEYS[n]) == 1
end
if refused then
  if staged ~= '0' then redis.call('UNLINK', SCRATCH) end
  return {0, 0}
end
if has_lost_parts(staged) then return redis.error_reply('part of a long record was lost') end

if replace == '1' then
  put_image(staged, last_part)
  redis.call('UNLINK', RECORDS)
  redis.call('RPUSH', RECORDS, new)
  redis.call('HSET', HEAD, 'version', new, 'base', new, 'start', 0)
else
  redis.call('RPUSH', RECORDS, new)
  for _ = 1, tonumber(staged) do redis.call('LMOVE', SCRATCH, RECORDS, 'LEFT', 'RIGHT') end
  redis.call('RPUSH', RECORDS, last_part)
  redis.call('HSET', HEAD, 'version', new)
end
put_memos(7, 8, milliseconds)
if owner then unsaved('DEL', TURN) end
return {1, 1}
"""
)

COMPACT: Final = Script(
    "#!lua"
    + _LOG
    + """
local through, staged, last_part, kept = unpack(ARGV)
local stop, position = locate(through)
if not stop or stop <= locate(base) or has_lost_parts(staged) then
  redis.call('UNLINK', SCRATCH)
  return {0}
end
put_image(staged, last_part)
local first = math.max(start, position - kept)
redis.call('LTRIM', RECORDS, first - start, -1)
redis.call('HSET', HEAD, 'base', through, 'start', first)
return {0}
"""
)

DELETE: Final = Script("redis.call('UNLINK', unpack(KEYS)) return {1}")

PUT_MEMOS: Final = Script("#!lua" + _MEMOS + "put_memos(1, 2, ARGV[1]) return {1}")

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

#: One step of a SCAN. Its key only leads it to the right server.
FIND_KEYS: Final = Script("return {0, unpack(redis.call('SCAN', ARGV[1], 'MATCH', ARGV[2], 'COUNT', 5000))}")

#: Returns the store's format version, and sets it in a store that has none.
FORMAT_VERSION: Final = Script(
    """
local found = redis.call('GET', KEYS[1])
if not found and ARGV[1] then redis.call('SET', KEYS[1], ARGV[1]) end
return {0, found or ARGV[1]}
"""
)
