/* The processor's interrupts and special registers. As in rp2040py, entry and return take no time. */

enum { NMI = 2, SVCALL = 11, PENDSV = 14, SYSTICK = 15, FIRST_IRQ = 16, LAST_WIRED_IRQ = 25, THREAD_PRIORITY = 4 };

static const u8 STACKED[] = {0, 1, 2, 3, 12, LR, PC};

u32 status_word(Core *core) {
    return (core->sign & 1u << 31) | !core->nonzero << 30 | core->carry << 29 | core->overflow << 28 | core->ipsr;
}

void set_flags(Core *core, u32 word) {
    core->sign = word;
    core->nonzero = !(word >> 30 & 1);
    core->carry = word >> 29 & 1;
    core->overflow = word >> 28 & 1;
}

static void choose_stack(Core *core, u32 process) {
    if (core->sp_sel != process) {
        u32 other = core->banked_sp;
        core->banked_sp = core->registers[SP];
        core->registers[SP] = other;
        core->sp_sel = process;
    }
}

static int priority_of(Core *core, u32 exception) {
    if (exception == NMI) return -2;
    if (exception == SVCALL) return core->shpr2 >> 30;
    if (exception == PENDSV) return core->shpr3 >> 22 & 3;
    if (exception == SYSTICK) return core->shpr3 >> 30;
    for (int priority = 0; exception >= FIRST_IRQ && priority < THREAD_PRIORITY; priority++)
        if (core->interrupt_priorities[priority] >> (exception - FIRST_IRQ) & 1) return priority;
    return THREAD_PRIORITY;
}

/* The most urgent exception that is pending and more urgent than `limit`, or 0. */
u32 pending_exception(Core *core, int limit) {
    if (core->pending_nmi && core->ipsr != NMI) return NMI;
    for (int priority = 0; priority < limit; priority++) {
        u32 lines = core->pending_interrupts & core->enabled_interrupts & core->interrupt_priorities[priority];
        if (core->pending_svcall && priority_of(core, SVCALL) == priority) return SVCALL;
        if (core->pending_pend_sv && priority_of(core, PENDSV) == priority) return PENDSV;
        if (core->pending_systick && priority_of(core, SYSTICK) == priority) return SYSTICK;
        if (lines) return FIRST_IRQ + __builtin_ctz(lines);
    }
    return 0;
}

static void take_exception(Chip *chip) {
    Core *core = &chip->core;
    u32 *r = core->registers;
    u32 exception = pending_exception(core, core->pm ? 0 : priority_of(core, core->ipsr));
    core->interrupts_updated = false;
    if (!exception) return;
    if (exception == NMI) core->pending_nmi = false;
    if (exception == SVCALL) core->pending_svcall = false;
    if (exception == PENDSV) core->pending_pend_sv = false;
    if (exception == SYSTICK) core->pending_systick = false;
    if (exception > FIRST_IRQ + LAST_WIRED_IRQ) core->pending_interrupts &= ~(1u << (exception - FIRST_IRQ));

    u32 padded = r[SP] >> 2 & 1;
    r[SP] = (r[SP] - 32) & ~4u;
    for (u32 place = 0; place < sizeof STACKED; place++) bus_write(chip, r[SP] + 4 * place, 4, r[STACKED[place]]);
    bus_write(chip, r[SP] + 28, 4, status_word(core) | 1 << 24 | padded << 9);
    r[LR] = core->ipsr ? 0xFFFFFFF1 : core->sp_sel ? 0xFFFFFFFD : 0xFFFFFFF9;
    choose_stack(core, false);
    r[PC] = bus_read(chip, core->vtor + 4 * exception, 4) & ~1u;
    core->ipsr = exception;
    core->event_registered = true;
    core->waiting = false;
}

RARE void leave_exception(Chip *chip, u32 how) {
    Core *core = &chip->core;
    u32 *r = core->registers;
    choose_stack(core, how >> 2 & 1);
    for (u32 place = 0; place < sizeof STACKED; place++) r[STACKED[place]] = bus_read(chip, r[SP] + 4 * place, 4);
    u32 status = bus_read(chip, r[SP] + 28, 4);
    r[PC] &= ~1u;
    r[SP] = (r[SP] + 32) | (status >> 9 & 1) << 2;
    set_flags(core, status);
    core->ipsr = (status & 0x3F) < ASLEEP ? status & 0x3F : 0;
    core->interrupts_updated = core->event_registered = true;
}

void set_interrupt(Chip *chip, u32 number, u32 level) {
    Core *core = &chip->core;
    u32 line = 1u << number;
    if (!level) {
        core->pending_interrupts &= ~line;
    } else if (!(core->pending_interrupts & line)) {
        core->pending_interrupts |= line;
        core->interrupts_updated = true;
        if (core->waiting && core->enabled_interrupts & line) { /* it wakes, even if it may not take it yet */
            core->waiting = false;
            take_exception(chip);
        }
    }
}

enum { MAIN_STACK = 8, PROCESS_STACK = 9, PRIMASK = 16, CONTROL = 20 };

static u32 *stack_pointer(Core *core, u32 which) {
    return core->sp_sel == (which == PROCESS_STACK) ? &core->registers[SP] : &core->banked_sp;
}

RARE u32 read_special(Core *core, u32 which) {
    if (which < MAIN_STACK) return status_word(core) & ((which & 4 ? 0 : 0xF0000000) | (which & 1 ? 0x3F : 0));
    if (which <= PROCESS_STACK) return *stack_pointer(core, which);
    return which == PRIMASK ? core->pm : which == CONTROL ? core->sp_sel << 1 | core->n_priv : 0;
}

RARE void write_special(Core *core, u32 which, u32 value) {
    if (which < 4) set_flags(core, value);
    if (which == MAIN_STACK || which == PROCESS_STACK) *stack_pointer(core, which) = value & ~3u;
    if (which == PRIMASK) core->pm = value & 1, core->interrupts_updated = true;
    if (which == CONTROL) core->n_priv = value & 1;
    if (which == CONTROL && !core->ipsr) choose_stack(core, value >> 1 & 1);
}
