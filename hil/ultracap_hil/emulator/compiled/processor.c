/* The Cortex-M0+'s instructions, with rp2040py's cycle counts, and the flash cache.
 *
 * Instructions run in bursts, which last until the next alarm. Within one, only a count of cycles moves.
 * Whatever looks at the clock or at a peripheral first settles that count, which also ends the burst.
 */

typedef struct {
    Chip *chip;
    u32 pc;
    int cycles_left;
} Burst;

INLINE void settle(Burst *burst) {
    Chip *chip = burst->chip;
    chip->state.nanos += (chip->granted_cycles - burst->cycles_left) * CYCLE_NS;
    chip->granted_cycles = burst->cycles_left = 0;
}

/* Makes the line the newer one of its set. True if it was in neither way. */
RARE bool cache_misses(Chip *chip, u32 line) {
    u32 set = line % CACHE_SETS;
    bool missed = chip->older[set] != line && chip->state.miss_cycles;
    chip->older[set] = chip->newer[set];
    chip->newer[set] = line;
    chip->state.misses += missed;
    return missed;
}

void flush_cache(Chip *chip) {
    memset(chip->newer, 0, sizeof chip->newer);
    memset(chip->older, 0, sizeof chip->older);
}

INLINE u32 peek(const u8 *memory, u32 size) {
    u32 value = 0;
    memcpy(&value, memory, size);
    return value;
}

/* Cycles of a single load or store beyond the usual two: the SIO takes one, the slow bus four or five. */
INLINE int bus_cycles(u32 address, bool storing) { return address >> 28 == 0xD ? -1 : address >> 28 == 4 ? 2 + storing : 0; }

INLINE u32 load(Burst *burst, u32 address, u32 size, bool single) {
    Chip *chip = burst->chip;
    if (address - RAM <= RAM_BYTES - size) return peek(chip->ram + (address - RAM), size);
    if (LIKELY(address - FLASH <= FLASH_BYTES - size)) {
        u32 line = address >> 3;
        if (!LIKELY(chip->newer[line % CACHE_SETS] == line) && cache_misses(chip, line)) {
            int cycles = chip->state.miss_cycles;
            if (burst->cycles_left > cycles) burst->cycles_left -= cycles;
            else settle(burst), tick(chip, cycles * CYCLE_NS);
        }
        return peek(chip->flash + (address - FLASH), size);
    }
    if (address <= ROM_BYTES - size) return peek(chip->rom + address, size);
    settle(burst);
    burst->cycles_left -= single ? bus_cycles(address, false) : 0;
    chip->core.registers[PC] = burst->pc;
    return bus_read(chip, address, size);
}

INLINE void store(Burst *burst, u32 address, u32 size, u32 value, bool single) {
    Chip *chip = burst->chip;
    if (LIKELY(address - RAM <= RAM_BYTES - size)) {
        memcpy(chip->ram + (address - RAM), &value, size);
    } else {
        settle(burst);
        burst->cycles_left -= single ? bus_cycles(address, true) : 0;
        chip->core.registers[PC] = burst->pc;
        bus_write(chip, address, size, value);
    }
}

INLINE u32 tested(Core *core, u32 value) { return core->sign = core->nonzero = value; }

INLINE u32 add(Core *core, u32 a, u32 b, u32 carry) {
    uint64_t sum = (uint64_t)a + b + carry;
    core->carry = sum >> 32;
    core->overflow = ((a ^ (u32)sum) & (b ^ (u32)sum)) >> 31;
    return tested(core, sum);
}

INLINE u32 subtract(Core *core, u32 a, u32 b) { return add(core, a, ~b, 1); }

INLINE u32 shift_left(Core *core, u32 value, u32 bits) {
    uint64_t wide = bits > 32 ? 0 : (uint64_t)value << bits;
    if (bits) core->carry = wide >> 32 & 1;
    return tested(core, wide);
}

/* `value` is widened with zeros for a logical shift, and with its sign for an arithmetic one. */
INLINE u32 shift_right(Core *core, int64_t value, u32 bits) {
    if (bits > 33) bits = 33;
    if (bits) core->carry = value >> (bits - 1) & 1;
    return tested(core, value >> bits);
}

INLINE u32 rotate(Core *core, u32 value, u32 bits) {
    value = value >> (bits & 31) | value << (-bits & 31);
    if (bits) core->carry = value >> 31;
    return tested(core, value);
}

INLINE bool holds(Core *core, u32 condition) {
    bool negative = core->sign >> 31;
    switch (condition) {
    case 0: return !core->nonzero;
    case 1: return core->carry;
    case 2: return negative;
    case 3: return core->overflow;
    case 4: return core->carry && core->nonzero;
    case 5: return negative == core->overflow;
    default: return negative == core->overflow && core->nonzero;
    }
}

INLINE void branch_or_return(Burst *burst, u32 target) {
    Chip *chip = burst->chip;
    if (LIKELY(target >> 28 != 0xF || !chip->core.ipsr)) {
        burst->pc = target & ~1u;
    } else {
        settle(burst);
        leave_exception(chip, target);
        burst->pc = chip->core.registers[PC];
    }
}

/* The profiler hears of calls of the objects that it watches, and of any call from its floor of the stack up. */
INLINE void call(Burst *burst, u32 target, bool through_pointer) {
    Chip *chip = burst->chip;
    u32 *r = chip->core.registers, floor = chip->state.call_floor;
    r[LR] = burst->pc | 1;
    burst->pc = target & ~1u;
    if (LIKELY(!floor)) return;
    if (r[SP] >= floor || (through_pointer && r[0] - RAM < RAM_BYTES && chip->state.watched_blocks[(r[0] - RAM) / 16])) {
        settle(burst);
        python(chip, CALL, "I", through_pointer, 0);
    }
}

INLINE void operate(Core *core, u32 op) {
    u32 *d = &core->registers[op & 7], m = core->registers[op >> 3 & 7];
    switch (op >> 6 & 15) {
    case 0: *d = tested(core, *d & m); break;
    case 1: *d = tested(core, *d ^ m); break;
    case 2: *d = shift_left(core, *d, m & 0xFF); break;
    case 3: *d = shift_right(core, *d, m & 0xFF); break;
    case 4: *d = shift_right(core, (int32_t)*d, m & 0xFF); break;
    case 5: *d = add(core, *d, m, core->carry); break;
    case 6: *d = add(core, *d, ~m, core->carry); break;
    case 7: *d = rotate(core, *d, m & 0xFF); break;
    case 8: tested(core, *d & m); break;
    case 9: *d = subtract(core, 0, m); break;
    case 10: subtract(core, *d, m); break;
    case 11: add(core, *d, m, 0); break;
    case 12: *d = tested(core, *d | m); break;
    case 13: *d = tested(core, *d * m); break;
    case 14: *d = tested(core, *d & ~m); break;
    case 15: *d = tested(core, ~m); break;
    }
}

/* This and the following functions return the instruction's cycles. */
INLINE int with_high_registers(Burst *burst, u32 op) {
    Core *core = &burst->chip->core;
    u32 *r = core->registers, d = (op >> 4 & 8) | (op & 7);
    r[PC] = burst->pc + 2;
    u32 value = r[op >> 3 & 15];
    switch (op >> 8 & 3) {
    case 0: value += r[d]; break;
    case 1: return subtract(core, r[d], value), 1;
    case 3: return op & 0x80 ? call(burst, value, true) : branch_or_return(burst, value), 2;
    }
    if (d == PC) return burst->pc = value & ~1u, 2;
    r[d] = d == SP ? value & ~3u : value;
    return 1;
}

/* These two return the address after the last. */
INLINE u32 store_many(Burst *burst, u32 address, u32 list) {
    for (; list; list &= list - 1, address += 4)
        store(burst, address, 4, burst->chip->core.registers[__builtin_ctz(list)], false);
    return address;
}

INLINE u32 load_many(Burst *burst, u32 address, u32 list) {
    for (; list; list &= list - 1, address += 4)
        burst->chip->core.registers[__builtin_ctz(list)] = load(burst, address, 4, false);
    return address;
}

INLINE u32 count_of(u32 list) {
    list = (list & 0x55) + (list >> 1 & 0x55);
    list = (list & 0x33) + (list >> 2 & 0x33);
    return (list & 15) + (list >> 4);
}

INLINE int hint(Burst *burst, u32 op) {
    enum { WFE = 0xBF20, WFI = 0xBF30, SEV = 0xBF40 };
    Core *core = &burst->chip->core;
    if (op == SEV) core->event_registered = true;
    if (op != WFE && op != WFI) return 1;
    settle(burst);
    core->registers[PC] = burst->pc;
    if (op == WFI) core->waiting = !pending_exception(core, priority_of(core, core->ipsr));
    else core->waiting = !core->event_registered, core->event_registered = false;
    return 2;
}

INLINE int miscellaneous(Burst *burst, u32 op) {
    Core *core = &burst->chip->core;
    u32 *r = core->registers, *d = &r[op & 7], m = r[op >> 3 & 7], list = op & 0xFF;
    switch (op >> 8 & 15) {
    case 0: r[SP] += op & 0x80 ? -4 * (op & 0x7F) : 4 * (op & 0x7F); return 1;
    case 2: *d = op & 0x80 ? (op & 0x40 ? (u8)m : (u16)m) : (op & 0x40 ? (int8_t)m : (int16_t)m); return 1;
    case 4:
    case 5: /* PUSH, where rp2040py counts no cycle for LR */
        r[SP] -= 4 * (count_of(list) + (op >> 8 & 1));
        store_many(burst, r[SP], list | (op & 0x100) << 6);
        return 1 + count_of(list);
    case 6: /* CPS */
        settle(burst);
        write_special(core, PRIMASK, op >> 4);
        return 1;
    case 10:
        m = __builtin_bswap32(m);
        *d = !(op & 0x40) ? m : op & 0x80 ? (u32)((int32_t)m >> 16) : m >> 16 | m << 16;
        return 1;
    case 12: r[SP] = load_many(burst, r[SP], list); return 1 + count_of(list);
    case 13:
        r[SP] = load_many(burst, r[SP], list) + 4;
        branch_or_return(burst, load(burst, r[SP] - 4, 4, false));
        return 3 + count_of(list);
    case 15: return hint(burst, op);
    default: return 1;
    }
}

INLINE int wide(Burst *burst, u32 op) {
    Core *core = &burst->chip->core;
    u32 second = load(burst, burst->pc, 2, false);
    burst->pc += 2;
    if (LIKELY((second & 0xD000) == 0xD000)) { /* BL */
        u32 top = (op & 0x400) ? 0xFF000000 : 0, jumps = (second << 10 & 1 << 23) | (second << 11 & 1 << 22);
        call(burst, burst->pc + (top | (top ? jumps : jumps ^ 3 << 22) | (op & 0x3FF) << 12 | (second & 0x7FF) << 1), false);
    } else if (op == 0xF3EF) {
        core->registers[second >> 8 & 15] = read_special(core, second & 0xFF);
    } else if (op >> 4 == 0xF38) {
        settle(burst);
        write_special(core, second & 0xFF, core->registers[op & 15]);
    }
    return op >> 4 == 0xF7F && second >> 12 == 10 ? 1 : 3;
}

INLINE int conditional_branch(Burst *burst, u32 op, u32 condition) {
    if (holds(&burst->chip->core, condition) == (op >> 8 & 1)) return 1;
    burst->pc += 2 + 2 * (int8_t)op;
    return 2;
}

/* Fields of an instruction. */
#define LOW r[op & 7]
#define MIDDLE r[op >> 3 & 7]
#define THIRD r[op >> 6 & 7]
#define HIGH r[op >> 8 & 7]
#define FIVE (op >> 6 & 31)
#define EIGHT (op & 0xFF)

/* Like rp2040py, it passes over breakpoints and undefined instructions, and raises no fault. */
INLINE int execute(Burst *burst) {
    Core *core = &burst->chip->core;
    u32 *r = core->registers, op = load(burst, burst->pc, 2, false);
    burst->pc += 2;
    switch (op >> 9) {
    case 0 ... 3: LOW = shift_left(core, MIDDLE, FIVE); return 1;
    case 4 ... 7: LOW = shift_right(core, MIDDLE, FIVE ? FIVE : 32); return 1;
    case 8 ... 11: LOW = shift_right(core, (int32_t)MIDDLE, FIVE ? FIVE : 32); return 1;
    case 12: LOW = add(core, MIDDLE, THIRD, 0); return 1;
    case 13: LOW = subtract(core, MIDDLE, THIRD); return 1;
    case 14: LOW = add(core, MIDDLE, op >> 6 & 7, 0); return 1;
    case 15: LOW = subtract(core, MIDDLE, op >> 6 & 7); return 1;
    case 16 ... 19: HIGH = tested(core, EIGHT); return 1;
    case 20 ... 23: subtract(core, HIGH, EIGHT); return 1;
    case 24 ... 27: HIGH = add(core, HIGH, EIGHT, 0); return 1;
    case 28 ... 31: HIGH = subtract(core, HIGH, EIGHT); return 1;
    case 32 ... 33: operate(core, op); return 1;
    case 34 ... 35: return with_high_registers(burst, op);
    case 36 ... 39: HIGH = load(burst, ((burst->pc + 2) & ~3u) + 4 * EIGHT, 4, true); return 2;
    case 40: store(burst, MIDDLE + THIRD, 4, LOW, true); return 2;
    case 41: store(burst, MIDDLE + THIRD, 2, LOW, true); return 2;
    case 42: store(burst, MIDDLE + THIRD, 1, LOW, true); return 2;
    case 43: LOW = (int8_t)load(burst, MIDDLE + THIRD, 1, true); return 2;
    case 44: LOW = load(burst, MIDDLE + THIRD, 4, true); return 2;
    case 45: LOW = load(burst, MIDDLE + THIRD, 2, true); return 2;
    case 46: LOW = load(burst, MIDDLE + THIRD, 1, true); return 2;
    case 47: LOW = (int16_t)load(burst, MIDDLE + THIRD, 2, true); return 2;
    case 48 ... 51: store(burst, MIDDLE + 4 * FIVE, 4, LOW, true); return 2;
    case 52 ... 55: LOW = load(burst, MIDDLE + 4 * FIVE, 4, true); return 2;
    case 56 ... 59: store(burst, MIDDLE + FIVE, 1, LOW, true); return 2;
    case 60 ... 63: LOW = load(burst, MIDDLE + FIVE, 1, true); return 2;
    case 64 ... 67: store(burst, MIDDLE + 2 * FIVE, 2, LOW, true); return 2;
    case 68 ... 71: LOW = load(burst, MIDDLE + 2 * FIVE, 2, true); return 2;
    case 72 ... 75: store(burst, r[SP] + 4 * EIGHT, 4, HIGH, true); return 2;
    case 76 ... 79: HIGH = load(burst, r[SP] + 4 * EIGHT, 4, true); return 2;
    case 80 ... 83: HIGH = ((burst->pc + 2) & ~3u) + 4 * EIGHT; return 1;
    case 84 ... 87: HIGH = r[SP] + 4 * EIGHT; return 1;
    case 88 ... 95: return miscellaneous(burst, op);
    case 96 ... 103: {
        u32 end = op & 0x800 ? load_many(burst, HIGH, EIGHT) : store_many(burst, HIGH, EIGHT);
        if (!(op & 0x800 && EIGHT >> (op >> 8 & 7) & 1)) HIGH = end;
        return 1 + count_of(EIGHT);
    }
    case 104: return conditional_branch(burst, op, 0);
    case 105: return conditional_branch(burst, op, 1);
    case 106: return conditional_branch(burst, op, 2);
    case 107: return conditional_branch(burst, op, 3);
    case 108: return conditional_branch(burst, op, 4);
    case 109: return conditional_branch(burst, op, 5);
    case 110: return conditional_branch(burst, op, 6);
    case 111: /* SVC, or undefined */
        settle(burst);
        if (op & 0x100) core->pending_svcall = core->interrupts_updated = true;
        return 1;
    case 112 ... 115: burst->pc += 2 + ((int32_t)(op << 21) >> 20); return 2;
    case 120 ... 123: return wide(burst, op);
    default: return 1;
    }
}

/* At least one instruction. */
void run_burst(Chip *chip, int cycles) {
    Burst burst = {chip, chip->core.registers[PC], cycles};
    chip->granted_cycles = cycles;
    do {
        int taken = execute(&burst);
        burst.cycles_left -= taken;
    } while (burst.cycles_left > 0);
    chip->core.registers[PC] = burst.pc;
    tick(chip, (chip->granted_cycles - burst.cycles_left) * CYCLE_NS);
}

/* Until a hook sets `stopped`. An alarm must be set. */
void run(Chip *chip) {
    enum { LONGEST_BURST_NS = 1000000 };
    State *state = &chip->state;
    chip->failed = false;
    while (!state->stopped) {
        if (chip->core.interrupts_updated) take_exception(chip);
        double free_ns = next_alarm_ns(chip) - state->nanos;
        state->spent_ns[state->context] += state->nanos - state->charged_ns;
        state->charged_ns = state->nanos;
        state->context = chip->core.waiting ? ASLEEP : chip->core.ipsr;
        if (chip->core.waiting) {
            tick(chip, free_ns);
        } else {
            double cycles = (free_ns < LONGEST_BURST_NS ? free_ns : LONGEST_BURST_NS) / CYCLE_NS;
            run_burst(chip, (int)cycles + (cycles > (int)cycles));
        }
    }
}
