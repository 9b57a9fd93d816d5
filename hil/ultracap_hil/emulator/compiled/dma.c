/* DMA. As in rp2040py, a transfer takes no time, and never holds up the processor. There is no sniffer. */

enum {
    DMA_ENABLED = 1,
    INCREMENT_READ = 1 << 4,
    INCREMENT_WRITE = 1 << 5,
    RING_ON_WRITE = 1 << 10,
    QUIET = 1 << 21,
    SWAP_BYTES = 1 << 22,
    BUSY = 1 << 24,
    FIRST_DMA_TIMER = 0x3B,
    UNPACED = 0x3F,
    DMA_IRQ = 11,
};

static bool dma_active(Channel *channel) { return channel->control & DMA_ENABLED && channel->control & BUSY && channel->left; }

static u32 dma_request(Channel *channel) { return channel->control >> 15 & 0x3F; }

static u32 dma_status(Dma *dma, u32 line) { return (dma->raised & dma->enable[line]) | dma->force[line]; }

static void dma_interrupts(Chip *chip) {
    for (u32 line = 0; line < 2; line++) set_interrupt(chip, DMA_IRQ + line, dma_status(&chip->dma, line));
}

static void dma_plan(Chip *chip, u32 number) {
    Channel *channel = &chip->dma.channels[number];
    u32 request = dma_request(channel);
    if (!dma_active(channel)) {
        cancel_alarm(chip, DMA_ALARM + number);
    } else if (request == UNPACED || chip->requests >> request & 1) {
        set_alarm(chip, DMA_ALARM + number, 0);
    } else if (request >= FIRST_DMA_TIMER) {
        u32 timer = chip->dma.timers[request - FIRST_DMA_TIMER];
        if (timer >> 16) set_alarm(chip, DMA_ALARM + number, (double)CYCLE_NS * (timer & 0xFFFF) / (timer >> 16));
    }
}

static void dma_start(Chip *chip, u32 number) {
    Channel *channel = &chip->dma.channels[number];
    if (!(channel->control & DMA_ENABLED) || channel->control & BUSY) return;
    channel->left = channel->reload;
    if (channel->left) channel->control |= BUSY;
    dma_plan(chip, number);
}

static u32 dma_next(u32 address, u32 size, u32 ring_bits) {
    u32 moving = ring_bits ? (1u << ring_bits) - 1 : ~0u;
    return (address & ~moving) | ((address + size) & moving);
}

static void dma_transfer(Chip *chip, u32 number) {
    Channel *channel = &chip->dma.channels[number];
    u32 control = channel->control, size = 1 << (control >> 2 & 3) % 3, ring_bits = control >> 6 & 15;
    if (!dma_active(channel)) return;
    u32 value = bus_read(chip, channel->source, size);
    bus_write(chip, channel->target, size, control & SWAP_BYTES ? __builtin_bswap32(value) >> (32 - 8 * size) : value);
    if (control & INCREMENT_READ) channel->source = dma_next(channel->source, size, control & RING_ON_WRITE ? 0 : ring_bits);
    if (control & INCREMENT_WRITE) channel->target = dma_next(channel->target, size, control & RING_ON_WRITE ? ring_bits : 0);
    if (--channel->left) {
        dma_plan(chip, number);
        return;
    }
    channel->control &= ~BUSY;
    if (!(control & QUIET)) chip->dma.raised |= 1 << number, dma_interrupts(chip);
    u32 chained = control >> 11 & 15;
    if (chained != number && chained < CHANNELS) dma_start(chip, chained);
}

void set_request(Chip *chip, u32 number, u32 level) {
    uint64_t line = (uint64_t)1 << number;
    if (!level) {
        chip->requests &= ~line;
    } else if (!(chip->requests & line)) {
        chip->requests |= line;
        for (u32 at = 0; at < CHANNELS; at++)
            if (dma_request(&chip->dma.channels[at]) == number && dma_active(&chip->dma.channels[at])) dma_plan(chip, at);
    }
}

/* A channel's four registers appear in four orders: source, target, count and control. The last starts it. */
static const char DMA_LAYOUT[] = "STNCCSTNCNSTCTNS";

static u32 dma_read(Chip *chip, u32 offset) {
    Dma *dma = &chip->dma;
    if ((offset & 0x7FF) < 0x40 * CHANNELS) {
        Channel *channel = &dma->channels[offset >> 6 & 15];
        char name = DMA_LAYOUT[offset >> 2 & 15];
        if (offset & 0x800) return (offset & 0x3F) == 4 ? channel->reload : 0;
        return name == 'S' ? channel->source : name == 'T' ? channel->target : name == 'N' ? channel->left : channel->control;
    }
    u32 line = offset >> 4 & 1;
    switch (offset) {
    case 0x400: return dma->raised;
    case 0x404: case 0x414: return dma->enable[line];
    case 0x408: case 0x418: return dma->force[line];
    case 0x40C: case 0x41C: return dma_status(dma, line);
    case 0x420 ... 0x42C: return dma->timers[offset >> 2 & 3];
    case 0x448: return CHANNELS;
    default: return 0;
    }
}

static void dma_write(Chip *chip, u32 address, u32 written) {
    Dma *dma = &chip->dma;
    u32 offset = address & 0xFFF, value = aliased(address, dma_read(chip, offset), written), line = offset >> 4 & 1;
    if (offset < 0x40 * CHANNELS) {
        u32 number = offset >> 6;
        Channel *channel = &dma->channels[number];
        switch (DMA_LAYOUT[offset >> 2 & 15]) {
        case 'S': channel->source = value; break;
        case 'T': channel->target = value; break;
        case 'N': channel->reload = value; break;
        default: channel->control = (channel->control & BUSY) | (value & (BUSY - 1)), dma_plan(chip, number);
        }
        if ((offset & 15) != 12) return;
        if (value) dma_start(chip, number);
        else if (channel->control & QUIET) dma->raised |= 1 << number;
    }
    switch (offset) {
    case 0x400: case 0x40C: case 0x41C: dma->raised &= ~written; break;
    case 0x404: case 0x414: dma->enable[line] = value & 0xFFFF; break;
    case 0x408: case 0x418: dma->force[line] = value & 0xFFFF; break;
    case 0x420 ... 0x42C: dma->timers[offset >> 2 & 3] = value; break;
    }
    for (u32 number = 0; number < CHANNELS; number++) {
        if (offset == 0x430 && value >> number & 1) dma_start(chip, number);
        if (offset == 0x444 && value >> number & 1) dma->channels[number].control &= ~BUSY, dma_plan(chip, number);
    }
    dma_interrupts(chip);
}

void reset_dma(Chip *chip) {
    chip->dma = (Dma){0};
    for (u32 number = 0; number < CHANNELS; number++) {
        chip->dma.channels[number].control = number << 11;
        dma_plan(chip, number);
    }
}
