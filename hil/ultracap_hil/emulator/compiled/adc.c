/* The ADC. An input is sampled when its conversion starts. */

enum {
    ADC_ON = 1,
    START_ONCE = 1 << 2,
    START_MANY = 1 << 3,
    READY = 1 << 8,
    SPOILT = 1 << 9,
    SPOILT_BEFORE = 1 << 10,
    ADC_SETTINGS = 0x1F700B,
    FIFO_ON = 1,
    FIFO_BYTES = 1 << 1,
    FIFO_MARKS_SPOILT = 1 << 2,
    FIFO_REQUESTS = 1 << 3,
    UNDERFLOW = 1 << 10,
    OVERFLOW = 1 << 11,
    FIFO_SETTINGS = 0x0F00000F,
    ADC_FIFO_WORDS = 4,
    ADC_INPUTS = 5,
    CONVERSION_CLOCKS = 96,
    CONVERSION_NS = 2000,
    ADC_REQUEST = 36,
    ADC_IRQ = 22,
};

static u32 adc_filled(Adc *adc) { return adc->fifo.count >= adc->fifo_control >> 24; }

static void adc_signals(Chip *chip) {
    Adc *adc = &chip->adc;
    set_request(chip, ADC_REQUEST, adc->fifo_control & FIFO_REQUESTS && adc->fifo.count && adc_filled(adc));
    set_interrupt(chip, ADC_IRQ, (adc_filled(adc) & adc->enable) | adc->force);
}

static void adc_start(Chip *chip) {
    Adc *adc = &chip->adc;
    State *state = &chip->state;
    u32 input = adc->control >> 12 & 7;
    if (state->lose_next) {
        state->lose_next = false;
        return;
    }
    if (state->reporting) adc->sampled = python(chip, SAMPLE, "I", input, 0);
    if (state->recording) {
        if (state->steps) state->step_channel[state->steps - 1] = input, state->tickets++;
        adc->sampled = state->tickets ? state->tickets - 1 : 0;
    }
    adc->busy = true;
    set_alarm(chip, ADC_ALARM, CONVERSION_NS);
}

static void adc_finish(Chip *chip) {
    Adc *adc = &chip->adc;
    u32 spoilt = chip->state.spoil_next, in_turn = adc->control >> 16 & 31, input = adc->control >> 12 & 7;
    chip->state.spoil_next = adc->busy = false;
    adc->result = adc->sampled & 0xFFF;
    adc->control = spoilt ? adc->control | SPOILT | SPOILT_BEFORE : adc->control & ~SPOILT;
    if (adc->fifo_control & FIFO_ON && adc->fifo.count == ADC_FIFO_WORDS) {
        adc->fifo_control |= OVERFLOW;
    } else if (adc->fifo_control & FIFO_ON) {
        u32 mark = spoilt && adc->fifo_control & FIFO_MARKS_SPOILT;
        fifo_push(&adc->fifo, adc->result >> (adc->fifo_control & FIFO_BYTES ? 4 : 0) | mark << 15);
        adc_signals(chip);
    }
    if (!in_turn) return;
    do input = (input + 1) % ADC_INPUTS;
    while (!(in_turn >> input & 1));
    adc->control = (adc->control & ~0x7000) | input << 12;
}

/* A conversion ends, or the pause after one. */
static void adc_alarm(Chip *chip) {
    Adc *adc = &chip->adc;
    double pause_clocks = adc->busy ? 1 + adc->divider / 256.0 - CONVERSION_CLOCKS : 0;
    if (adc->busy) adc_finish(chip);
    if (!(adc->control & START_MANY)) return;
    if (pause_clocks > 0) set_alarm(chip, ADC_ALARM, pause_clocks * CONVERSION_NS / CONVERSION_CLOCKS);
    else adc_start(chip);
}

static u32 adc_read(Chip *chip, u32 offset) {
    Adc *adc = &chip->adc;
    u32 count = adc->fifo.count;
    switch (offset) {
    case 0x00: return adc->control | (adc->busy ? 0 : READY);
    case 0x04: return adc->result;
    case 0x08: return adc->fifo_control | count << 16 | (count == ADC_FIFO_WORDS) << 9 | !count << 8;
    case 0x0C: {
        if (!count) return adc->fifo_control |= UNDERFLOW, 0;
        u32 code = fifo_pull(&adc->fifo);
        adc_signals(chip);
        return code;
    }
    case 0x10: return adc->divider;
    case 0x14: return adc_filled(adc);
    case 0x18: return adc->enable;
    case 0x1C: return adc->force;
    case 0x20: return (adc_filled(adc) & adc->enable) | adc->force;
    default: return 0;
    }
}

static void adc_write(Chip *chip, u32 address, u32 written) {
    Adc *adc = &chip->adc;
    u32 offset = address & 0xFFF, value = offset == 0x0C ? 0 : aliased(address, adc_read(chip, offset), written);
    switch (offset) {
    case 0x00:
        adc->control = (adc->control & ~ADC_SETTINGS & ~(value & SPOILT_BEFORE)) | (value & ADC_SETTINGS);
        if (value & ADC_ON && value & (START_ONCE | START_MANY) && !adc->busy) adc_start(chip);
        return;
    case 0x08: adc->fifo_control = (adc->fifo_control & (UNDERFLOW | OVERFLOW) & ~value) | (value & FIFO_SETTINGS); break;
    case 0x10: adc->divider = value & 0xFFFFFF; break;
    case 0x18: adc->enable = value & 1; break;
    case 0x1C: adc->force = value & 1; break;
    }
    adc_signals(chip);
}

void reset_adc(Chip *chip) {
    chip->adc = (Adc){0};
    cancel_alarm(chip, ADC_ALARM);
    adc_signals(chip);
}
