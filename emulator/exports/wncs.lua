-- A Wireshark dissector for the captures that `wncs export --pcap` writes.
--     tshark -X lua_script:wncs.lua -r air.pcapng
--
-- A frame is big-endian. It starts with the layout's version, the kind, the origin and the flags
-- (a byte each), the plant's id (2), the round (4), the attempt or symbol (4), the length of the
-- plant's name (2) and that name. The function of each kind reads the rest.

local wncs = Proto("wncs", "Wireless networked control")

local ORIGINS = { [0] = "genuine", "duplicate", "forged", "replayed", "late", [16] = "injected" }
local VERDICTS = { "accepted", "crc", "tag", "malformed", "address", "stale" }
local MODES = { [0] = "self-control", "coding-free", "bch(7,4)/16qam", "bch(7,4)/256qam",
    "bch(15,11)/16qam", "bch(15,11)/256qam" }
local STATUSES = { [0] = "applied", "self-control", "awaiting-word", "word-error", "overridden",
    "tripped", "offline", "between-samples" }
local LOST, NOT_RECORDED, HAS_V, HAS_R, HAS_QUADRATURE, HAS_GRANT = 1, 2, 4, 8, 16, 32

local f = {}
for _, field in ipairs({
    { "string", "kind", "Kind" }, { "string", "plant", "Plant" },
    { "uint16", "plant_id", "Plant id" }, { "uint32", "round", "Round" },
    { "uint32", "attempt", "Attempt" }, { "uint32", "symbol", "Symbol" },
    { "string", "origin", "Origin" }, { "bool", "lost", "Did not arrive in time" },
    { "double", "gain", "Power gain, as the controller knew it" },
    { "string", "verdict", "Receiver's verdict" }, { "uint32", "repetition", "Repetition" },
    { "double", "power_w", "Power in W" }, { "bytes", "header", "Header, as received" },
    { "uint8", "header.version", "Version", base.DEC, nil, 0xF0 },
    { "uint8", "header.mode", "Mode", base.DEC, MODES, 0x0F },
    { "uint8", "header.controller", "Controller id" }, { "uint16", "header.plant_id", "Plant id" },
    { "uint32", "header.round", "Round" }, { "uint32", "header.symbols", "Payload symbols" },
    { "float", "g", "G" }, { "float", "closed_loop", "Closed-loop factor" },
    { "uint16", "place", "Place in the table" }, { "uint16", "members", "Members of the table" },
    { "uint16", "slots", "Slots in a symbol" }, { "bytes", "tag", "Tag" },
    { "uint16", "crc", "CRC", base.HEX }, { "bool", "crc_ok", "CRC is right" },
    { "bool", "ack", "Acknowledged" }, { "string", "status", "Action in this slot" },
    { "bool", "granted", "Grant arrived" },
    { "double", "v", "Sent" }, { "double", "v_quadrature", "Sent, quadrature" },
    { "double", "r", "Received" }, { "double", "r_quadrature", "Received, quadrature" },
}) do
    f[field[2]] = ProtoField[field[1]]("wncs." .. field[2], field[3], field[4], field[5], field[6])
end
wncs.fields = f

local group, severity = expert.group, expert.severity
local bad_crc = ProtoExpert.new("wncs.bad_crc", "Wrong CRC", group.CHECKSUM, severity.WARN)
local missed = ProtoExpert.new("wncs.missed", "Sent, but lost or late", group.SEQUENCE, severity.NOTE)
local unknown = ProtoExpert.new("wncs.unknown", "From a later release; use its `wncs dissector`",
    group.UNDECODED, severity.WARN)
wncs.experts = { bad_crc, missed, unknown }

local function has(flags, flag) return bit.band(flags, flag) ~= 0 end

-- A function that adds the next bytes as a field, and returns them with their item.
local function reader(data, tree)
    local at = 0
    return function(name, size)
        local range = data(at, size)
        at = at + size
        return range, name and tree:add(f[name], range)
    end
end

local function crc16_x25(bytes)
    local crc = 0xFFFF
    for at = 0, bytes:len() - 1 do
        crc = bit.bxor(crc, bytes:get_index(at))
        for _ = 1, 8 do crc = bit.bxor(bit.rshift(crc, 1), has(crc, 1) and 0x8408 or 0) end
    end
    return bit.bxor(crc, 0xFFFF)
end

-- Both ends agree on the optional fields beforehand, so they do not follow from the version,
-- which may be corrupt. After G, 4 more bytes are the closed-loop factor, and 6 are the table.
local function header_bytes(data, tree, gains)
    local take, size = reader(data, tree), data:len()
    local first = take("header.version", 1)
    tree:add(f["header.mode"], first)
    take("header.controller", 1); take("header.plant_id", 2)
    take("header.round", 4); take("header.symbols", 4)
    local info = " " .. (MODES[first:uint() % 16] or "unknown mode")
    for _ = 1, gains do
        local g = take("g", 4):float()
        if gains == 1 then info = info .. string.format(" G=%g", g) end
    end
    local more = size - 18 - 4 * gains
    if more % 6 == 4 then take("closed_loop", 4) end
    if more >= 6 then take("place", 2); take("members", 2); take("slots", 2) end
    take("tag", 4)
    local crc = take(nil, 2)
    tree:add_le(f.crc, crc)
    return info, crc:le_uint() == crc16_x25(data(0, size - 2):bytes())
end

local function header(data, tree, flags)
    local take = reader(data, tree)
    local code, gains = take(nil, 1), take(nil, 2):uint()
    local verdict, info, crc_ok = VERDICTS[code:uint()], "", nil
    take("repetition", 4); take("power_w", 8)
    if has(flags, NOT_RECORDED) then -- only the receiver's verdict is known, and G if it accepted
        for _ = 1, (data:len() - 15) / 4 do take("g", 4) end
        info, crc_ok = " (bytes not recorded)", verdict ~= "crc"
    elseif not has(flags, LOST) then
        local bytes, item = take("header", data:len() - 15)
        info, crc_ok = header_bytes(bytes:tvb(), item, gains)
    end
    if crc_ok ~= nil then tree:add(f.crc_ok, crc_ok):set_generated() end
    if crc_ok == false then tree:add_proto_expert_info(bad_crc) end
    if not verdict then return info end
    tree:add(f.verdict, code, verdict)
    return info .. (verdict == "accepted" and ", " or ", rejected: ") .. verdict
end

local function pilot(data, tree)
    if data:len() == 0 then return "" end
    return string.format(" gain=%g", reader(data, tree)("gain", 8):float())
end

local function ack(data, tree)
    if data:len() == 0 then return "" end
    return reader(data, tree)("ack", 1):uint() == 1 and " ACK" or " NACK"
end

-- The trace's status and arrival, and then the values that were sent and those that were received.
local function symbol(data, tree, flags)
    local take, info, names = reader(data, tree), "", {}
    local status, arrival = take(nil, 1), take(nil, 1)
    tree:add(f.status, status, STATUSES[status:uint() % 8])
    if has(flags, HAS_GRANT) then tree:add(f.granted, has(arrival:uint(), 8)) end
    if has(flags, HAS_V) then table.insert(names, "v") end
    if has(flags, HAS_R) then table.insert(names, "r") end
    for _, name in ipairs(names) do
        local count = (data:len() - 2) / 8 / #names
        for at = 1, count do
            local field = has(flags, HAS_QUADRATURE) and at == count and name .. "_quadrature" or name
            info = info .. string.format(" %s=%g", field, take(field, 8):float())
        end
    end
    return info
end

local KINDS = {
    [0] = { name = "pilot", read = pilot, is_uplink = true },
    { name = "header", read = header, counts = "attempt" },
    { name = "ack", read = ack, counts = "attempt", is_uplink = true },
    { name = "payload", read = symbol, counts = "symbol" },
    { name = "sample", read = symbol, counts = "symbol", is_uplink = true },
}

function wncs.dissector(data, pinfo, root)
    local tree = root:add(wncs, data())
    local take, kind = reader(data, tree), KINDS[data(1, 1):uint()]
    pinfo.cols.protocol = "WNCS"
    if take(nil, 1):uint() ~= 1 or not kind then
        tree:add_proto_expert_info(unknown)
        return
    end
    tree:add(f.kind, take(nil, 1), kind.name)
    local code, flags = take(nil, 1), take(nil, 1):uint()
    local origin = ORIGINS[code:uint()]
    take("plant_id", 2)
    local info = kind.name .. ", round " .. take("round", 4):uint()
    local count = take(kind.counts, 4):uint()
    if kind.counts then info = info .. ", " .. kind.counts .. " " .. count end
    local name = take(nil, take(nil, 2):uint())
    local plant = name:string(ENC_UTF_8)
    tree:add(f.plant, name, plant)
    if origin then tree:add(f.origin, code, origin) end
    tree:add(f.lost, has(flags, LOST))
    if origin and origin ~= "genuine" then info = info .. " [" .. origin .. "]" end
    if has(flags, LOST) then
        info = info .. " [lost]"
        tree:add_proto_expert_info(missed)
    end
    local start = 16 + name:len()
    local rest = data(start, data:len() - start):tvb()
    pinfo.cols.info = info .. kind.read(rest, tree, flags)
    pinfo.cols.src = kind.is_uplink and plant or "controller"
    pinfo.cols.dst = kind.is_uplink and "controller" or plant
end
