/* The two PIO blocks. An alarm wakes a state machine for each instruction, and a counting loop passes at once.
 * The hooks hear only of the first block.
 */

enum {
    TICKS_PER_NS = 256 / CYCLE_NS,
    AUTOPUSH = 1 << 16,
    AUTOPULL = 1 << 17,
    IN_RIGHTWARD = 1 << 18,
    OUT_RIGHTWARD = 1 << 19,
    PIO_IRQ = 7,
    RX_REQUEST = 4,
};
enum { JMP, WAIT, IN, OUT, PUSH_PULL, MOV, IRQ, SET };
typedef enum { DONE, JUMPED, STALLED } Outcome;

static u32 low_bits(u32 value, u32 bits) { return bits < 32 ? value & ((1u << bits) - 1) : value; }
static u32 up_to_32(u32 field) { return field & 31 ? field & 31 : 32; }
static u32 rotated_left(u32 value, u32 bits) { return value << (bits & 31) | value >> (-bits & 31); }
static u32 tx_depth(Machine *machine) { return machine->shifting >> 31 ? 0 : 4 << (machine->shifting >> 30); }
static u32 rx_depth(Machine *machine) { return machine->shifting >> 30 & 1 ? 0 : 4 << (machine->shifting >> 31); }
static bool tx_full(Machine *machine) { return machine->tx.count >= tx_depth(machine); }
static bool rx_full(Machine *machine) { return machine->rx.count >= rx_depth(machine); }
static bool osr_empty(Machine *machine) { return machine->osr_bits >= up_to_32(machine->shifting >> 25); }
static int64_t pio_period(Machine *machine) { return machine->divider >> 16 ? machine->divider >> 8 : 1 << 24; }
static int64_t pio_now(Chip *chip) { return llrint(chip->state.nanos * TICKS_PER_NS); }
static u32 pio_levels(Chip *chip) { return chip->state.blocks[0].pin_values & chip->state.blocks[0].pin_directions; }
static u32 pio_inputs(Chip *chip) { return bus_read(chip, 0xD0000004, 4); }

static u32 pio_raw_interrupts(Pio *pio) {
    u32 raw = (pio->flags & 15) << 8;
    for (u32 at = 0; at < MACHINES; at++) raw |= (!tx_full(&pio->machines[at]) << 4 | !!pio->machines[at].rx.count) << at;
    return raw;
}

static u32 pio_status(Pio *pio, u32 line) {
    u32 raw = pio->enable[line] & 0xFF ? pio_raw_interrupts(pio) : pio->flags << 8;
    return (raw & pio->enable[line]) | pio->force[line];
}

static void pio_signals(Chip *chip, Pio *pio, u32 number) {
    Machine *machine = &pio->machines[number];
    set_request(chip, 8 * pio->block + number, !tx_full(machine));
    set_request(chip, 8 * pio->block + RX_REQUEST + number, machine->rx.count);
    for (u32 line = 0; line < 2; line++) set_interrupt(chip, PIO_IRQ + 2 * pio->block + line, pio_status(pio, line));
}

static void drive(u32 *pins, u32 value, u32 first, u32 count) {
    u32 driven = rotated_left(low_bits(~0u, count), first) & 0x3FFFFFFF;
    *pins = (*pins & ~driven) | (rotated_left(value, first) & driven);
}

static bool pio_condition(Chip *chip, Machine *machine, u32 condition) {
    switch (condition) {
    case 0: return true;
    case 1: return !machine->x;
    case 2: return machine->x--;
    case 3: return !machine->y;
    case 4: return machine->y--;
    case 5: return machine->x != machine->y;
    case 6: return pio_inputs(chip) >> (machine->execution >> 24 & 31) & 1;
    default: return !osr_empty(machine);
    }
}

static u32 pio_source(Chip *chip, Machine *machine, u32 source) {
    switch (source) {
    case 0: return rotated_left(pio_inputs(chip), -(machine->pin_groups >> 15));
    case 1: return machine->x;
    case 2: return machine->y;
    case 5: return -((machine->execution & 16 ? machine->rx : machine->tx).count < (machine->execution & 15));
    case 6: return machine->isr;
    case 7: return machine->osr;
    default: return 0;
    }
}

/* The destinations of OUT. */
static Outcome pio_put(Pio *pio, Machine *machine, u32 destination, u32 value, u32 bits) {
    u32 first = machine->pin_groups, count = machine->pin_groups >> 20 & 63;
    switch (destination) {
    case 0: drive(&pio->shown->pin_values, value, first, count); break;
    case 1: machine->x = value; break;
    case 2: machine->y = value; break;
    case 4: drive(&pio->shown->pin_directions, value, first, count); break;
    case 5: machine->pc = value & 31; return JUMPED;
    case 6: machine->isr = value, machine->isr_bits = bits; break;
    case 7: machine->forced = value & 0xFFFF, machine->has_forced = true; break;
    }
    return DONE;
}

static void pio_push(Chip *chip, Pio *pio, Machine *machine, u32 number) {
    if (!rx_full(machine)) fifo_push(&machine->rx, machine->isr);
    machine->isr = machine->isr_bits = 0;
    pio_signals(chip, pio, number);
}

static void pio_pull(Chip *chip, Pio *pio, Machine *machine, u32 number) {
    machine->osr = machine->tx.count ? fifo_pull(&machine->tx) : machine->x;
    machine->osr_bits = 0;
    pio_signals(chip, pio, number);
}

static u32 reversed(u32 value) {
    u32 result = 0;
    for (u32 bit = 0; bit < 32; bit++) result = result << 1 | (value >> bit & 1);
    return result;
}

static Outcome pio_execute(Chip *chip, Pio *pio, u32 number, u32 op) {
    Machine *machine = &pio->machines[number];
    u32 middle = op >> 5 & 7, low = op & 31, bits = up_to_32(low), value, push_bits = up_to_32(machine->shifting >> 20);
    u32 flag = 1 << (low & 16 ? (low & 4) | ((low + number) & 3) : low & 7);
    switch (op >> 13) {
    case JMP:
        if (!pio_condition(chip, machine, middle)) return DONE;
        machine->pc = low;
        return JUMPED;
    case WAIT:
        value = op & 0x40 ? !!(pio->flags & flag) : (op & 0x20 ? pio_source(chip, machine, 0) : pio_inputs(chip)) >> low & 1;
        if (value != middle >> 2) return STALLED;
        if (op & 0x40) pio->flags &= ~flag, pio_signals(chip, pio, number);
        return DONE;
    case IN: {
        bool pushing = machine->shifting & AUTOPUSH && machine->isr_bits + bits >= push_bits;
        if (pushing && rx_full(machine)) return pio->debug |= 1 << number, STALLED;
        uint64_t taken = low_bits(pio_source(chip, machine, middle), bits), isr = machine->isr;
        machine->isr = machine->shifting & IN_RIGHTWARD ? (taken << 32 | isr) >> bits : isr << bits | taken;
        machine->isr_bits = machine->isr_bits + bits < 32 ? machine->isr_bits + bits : 32;
        if (pushing) pio_push(chip, pio, machine, number);
        return DONE;
    }
    case OUT: {
        if (machine->shifting & AUTOPULL && osr_empty(machine)) {
            if (!machine->tx.count) return pio->debug |= 1 << 24 << number, STALLED;
            pio_pull(chip, pio, machine, number);
        }
        uint64_t osr = machine->osr;
        value = machine->shifting & OUT_RIGHTWARD ? low_bits(osr, bits) : osr >> (32 - bits);
        machine->osr = machine->shifting & OUT_RIGHTWARD ? osr >> bits : osr << bits;
        machine->osr_bits = machine->osr_bits + bits < 32 ? machine->osr_bits + bits : 32;
        return pio_put(pio, machine, middle, value, bits);
    }
    case PUSH_PULL:
        if (op & 0x80) {
            if (op & 0x40 ? !osr_empty(machine) : machine->shifting & AUTOPULL && !machine->osr_bits) return DONE;
            if (op & 0x20 && !machine->tx.count) return pio->debug |= 1 << 24 << number, STALLED;
            pio_pull(chip, pio, machine, number);
        } else if (!(op & 0x40) || machine->isr_bits >= push_bits) {
            if (rx_full(machine)) pio->debug |= 1 << number;
            if (op & 0x20 && rx_full(machine)) return STALLED;
            pio_push(chip, pio, machine, number);
        }
        return DONE;
    case MOV:
        value = pio_source(chip, machine, low & 7);
        value = low >> 3 == 1 ? ~value : low >> 3 == 2 ? reversed(value) : value;
        if (middle != 7) return pio_put(pio, machine, middle == 4 ? 7 : middle, value, 0);
        machine->osr = value, machine->osr_bits = 0;
        return DONE;
    case IRQ:
        if (!machine->raised) pio->flags = op & 0x40 ? pio->flags & ~flag : pio->flags | flag;
        pio_signals(chip, pio, number);
        machine->raised = op & 0x20 && pio->flags & flag;
        return machine->raised ? STALLED : DONE;
    default:
        if (middle & 3) return middle < 3 ? pio_put(pio, machine, middle, low, 0) : DONE;
        drive(middle ? &pio->shown->pin_directions : &pio->shown->pin_values, low, machine->pin_groups >> 5, machine->pin_groups >> 26 & 7);
        return DONE;
    }
}

/* Runs an instruction with its side-set. Returns its cycles, or 0 if it stalls. */
static u32 pio_perform(Chip *chip, Pio *pio, u32 number) {
    Machine *machine = &pio->machines[number];
    bool forced = machine->has_forced;
    u32 op = forced ? machine->forced : pio->program[machine->pc], levels = pio_levels(chip);
    u32 side_bits = machine->pin_groups >> 29, optional = machine->execution >> 30 & 1, field = op >> 8 & 31;
    machine->has_forced = false;
    Outcome outcome = pio_execute(chip, pio, number, op);
    if (side_bits > 5) side_bits = 5;
    if (side_bits && (!optional || field & 16)) {
        u32 *pins = machine->execution >> 29 & 1 ? &pio->shown->pin_directions : &pio->shown->pin_values;
        drive(pins, field >> (5 - side_bits), machine->pin_groups >> 10, side_bits - optional);
    }
    machine->stalled = outcome == STALLED;
    machine->has_forced |= forced && machine->stalled;
    if (outcome == DONE && !forced)
        machine->pc = (machine->pc == (machine->execution >> 12 & 31) ? machine->execution >> 7 : machine->pc + 1) & 31;
    if (chip->state.reporting && pio_levels(chip) != levels) python(chip, PINS, NULL, 0, 0);
    return machine->stalled ? 0 : 1 + low_bits(field, 5 - side_bits);
}

static bool waits_for_pin(Pio *pio, Machine *machine) {
    return ((machine->has_forced ? machine->forced : pio->program[machine->pc]) & 0xE040) == WAIT << 13;
}

static void pio_plan(Chip *chip, Pio *pio, u32 number) {
    Machine *machine = &pio->machines[number];
    double delay_ns = (double)machine->due / TICKS_PER_NS - chip->state.nanos;
    if (pio->shown->enabled_machines >> number & 1 && (!machine->stalled || waits_for_pin(pio, machine)))
        set_alarm(chip, PIO_ALARM + MACHINES * pio->block + number, delay_ns > 0 ? delay_ns : 0);
    else cancel_alarm(chip, PIO_ALARM + MACHINES * pio->block + number);
}

/* A FIFO or a flag has changed: stalled machines try again. */
static void pio_retry(Chip *chip, Pio *pio) {
    for (u32 number = 0; number < MACHINES; number++) {
        Machine *machine = &pio->machines[number];
        if (!machine->stalled || !(pio->shown->enabled_machines >> number & 1 || machine->has_forced)) continue;
        u32 cycles = pio_perform(chip, pio, number);
        if (cycles) machine->due = pio_now(chip) + cycles * pio_period(machine), pio_plan(chip, pio, number);
    }
}

static void pio_note_step(Chip *chip) {
    State *state = &chip->state;
    if (state->recording && state->steps < MOST_STEPS) {
        state->step_ns[state->steps] = state->nanos;
        state->step_levels[state->steps] = pio_levels(chip);
        state->step_channel[state->steps++] = -1;
    }
    if (state->reporting) python(chip, STEP, NULL, 0, 0);
}

static void pio_step(Chip *chip, u32 alarm) {
    enum { DELAY = 0x1F00, COUNT_DOWN_X = 0x0040, OUT_PINS = 0x6000, OUT_PINS_MASK = 0xE0E0 };
    Pio *pio = &chip->pio[alarm / MACHINES];
    u32 number = alarm % MACHINES;
    Machine *machine = &pio->machines[number];
    u32 op = pio->program[machine->pc], flags = pio->flags;
    if (!(pio->shown->enabled_machines >> number & 1)) return;
    if ((op & ~DELAY) == (COUNT_DOWN_X | machine->pc) && !machine->has_forced && !(machine->pin_groups >> 29)) {
        machine->due += (int64_t)machine->x * (1 + (op >> 8)) * pio_period(machine);
        machine->x = 0;
    }
    u32 cycles = pio_perform(chip, pio, number);
    machine->due += (cycles ? cycles : 1) * pio_period(machine);
    if (alarm == 0 && cycles && (op & OUT_PINS_MASK) == OUT_PINS) pio_note_step(chip);
    if (alarm == 0 && op >> 13 == IRQ) python(chip, INTERRUPT, NULL, 0, 0);
    pio_plan(chip, pio, number);
    if (pio->flags != flags) pio_retry(chip, pio);
}

enum { FIRST_MACHINE = 0xC8, MACHINE_BYTES = 24, RAW_INTERRUPTS = FIRST_MACHINE + MACHINES * MACHINE_BYTES };

static u32 pio_read(Chip *chip, Pio *pio, u32 offset) {
    u32 value = 0, number = offset >> 2 & 3, line = offset >= 0x138;
    Machine *machine = &pio->machines[number];
    switch (offset) {
    case 0x00: return pio->shown->enabled_machines;
    case 0x04:
        for (number = 0, machine = pio->machines; number < MACHINES; number++, machine++)
            value |= (rx_full(machine) | !machine->rx.count << 8 | tx_full(machine) << 16 | !machine->tx.count << 24) << number;
        return value;
    case 0x08: return pio->debug;
    case 0x0C:
        for (number = 0, machine = pio->machines; number < MACHINES; number++, machine++)
            value |= (machine->tx.count | machine->rx.count << 4) << 8 * number;
        return value;
    case 0x20 ... 0x2C:
        if (!machine->rx.count) return pio->debug |= 1 << 8 << number, 0;
        value = fifo_pull(&machine->rx);
        pio_signals(chip, pio, number);
        pio_retry(chip, pio);
        return value;
    case 0x30: return pio->flags;
    case 0x3C: return pio->shown->pin_values;
    case 0x40: return pio->shown->pin_directions;
    case 0x44: return 32 << 16 | MACHINES << 8 | 4;
    case FIRST_MACHINE ... RAW_INTERRUPTS - 4: {
        machine = &pio->machines[(offset - FIRST_MACHINE) / MACHINE_BYTES];
        u32 execution = machine->execution | (u32)(machine->has_forced && machine->stalled) << 31;
        u32 registers[] = {machine->divider, execution, machine->shifting, machine->pc, pio->program[machine->pc], machine->pin_groups};
        return registers[(offset - FIRST_MACHINE) % MACHINE_BYTES / 4];
    }
    case RAW_INTERRUPTS: return pio_raw_interrupts(pio);
    case 0x12C: case 0x138: return pio->enable[line];
    case 0x130: case 0x13C: return pio->force[line];
    case 0x134: case 0x140: return pio_status(pio, line);
    default: return 0;
    }
}

static void pio_control(Chip *chip, Pio *pio, u32 value) {
    u32 started = value & ~pio->shown->enabled_machines;
    pio->shown->enabled_machines = value & 15;
    for (u32 number = 0; number < MACHINES; number++) {
        Machine *machine = &pio->machines[number];
        if (started >> number & 1) machine->due = pio_now(chip), machine->stalled = false;
        if (value >> number & 0x10) {
            machine->due = pio_now(chip);
            machine->isr = machine->isr_bits = machine->stalled = machine->has_forced = machine->raised = 0;
            machine->osr_bits = 32;
        }
        if (value >> number & 0x100) machine->due = pio_now(chip) + pio_period(machine);
        pio_plan(chip, pio, number);
    }
    if (pio->block == 0) python(chip, START, NULL, 0, 0);
}

static void pio_write_machine(Chip *chip, Pio *pio, u32 number, u32 offset, u32 value) {
    Machine *machine = &pio->machines[number];
    switch (offset) {
    case 0: machine->divider = value & ~0xFFu; break;
    case 4: machine->execution = value & 0x7FFFFFFF; break;
    case 8:
        if ((machine->shifting ^ value) >> 30) machine->tx.count = machine->rx.count = 0;
        machine->shifting = value;
        pio_signals(chip, pio, number);
        break;
    case 16: {
        bool was_stalled = machine->stalled;
        machine->forced = value & 0xFFFF, machine->has_forced = true, machine->raised = false;
        pio_perform(chip, pio, number);
        if (was_stalled) machine->due = pio_now(chip);
        if (was_stalled || machine->stalled) pio_plan(chip, pio, number);
        pio_retry(chip, pio);
        break;
    }
    case 20: machine->pin_groups = value; break;
    }
}

static void pio_write(Chip *chip, Pio *pio, u32 address, u32 written) {
    u32 offset = address & 0xFFF, number = offset >> 2 & 3, line = offset >= 0x138;
    u32 value = address & 0x3000 ? aliased(address, pio_read(chip, pio, offset), written) : written;
    switch (offset) {
    case 0x00: pio_control(chip, pio, value); return;
    case 0x08: pio->debug &= ~written; break;
    case 0x10 ... 0x1C:
        if (tx_full(&pio->machines[number])) pio->debug |= 1 << 16 << number;
        else fifo_push(&pio->machines[number].tx, value);
        break;
    case 0x30: pio->flags &= ~written; break;
    case 0x34: pio->flags |= written & 0xFF; break;
    case 0x48 ... FIRST_MACHINE - 4: pio->program[(offset - 0x48) / 4] = value; return;
    case FIRST_MACHINE ... RAW_INTERRUPTS - 4:
        pio_write_machine(chip, pio, (offset - FIRST_MACHINE) / MACHINE_BYTES, (offset - FIRST_MACHINE) % MACHINE_BYTES, value);
        return;
    case 0x12C: case 0x138: pio->enable[line] = value & 0xFFF; break;
    case 0x130: case 0x13C: pio->force[line] = value & 0xFFF; break;
    }
    pio_signals(chip, pio, number);
    pio_retry(chip, pio);
}

void reset_pio(Chip *chip, u32 block) {
    Pio *pio = &chip->pio[block];
    *pio = (Pio){block, &chip->state.blocks[block]};
    *pio->shown = (Block){0};
    for (u32 number = 0; number < MACHINES; number++) {
        pio->machines[number] = (Machine){1 << 16, 31 << 12, IN_RIGHTWARD | OUT_RIGHTWARD, 5 << 26, .osr_bits = 32};
        pio_plan(chip, pio, number);
        pio_signals(chip, pio, number);
    }
}
