/* Time, and alarms. Alarms that are due together ring in the order in which they were set. */

void cancel_alarm(Chip *chip, u32 number) {
    Alarm *alarms = chip->alarms, *before = &alarms[NO_ALARM];
    if (!alarms[number].armed) return;
    while (before->next != number) before = &alarms[before->next];
    before->next = alarms[number].next;
    alarms[number].armed = false;
}

void set_alarm(Chip *chip, u32 number, double delay_ns) {
    Alarm *alarms = chip->alarms, *before = &alarms[NO_ALARM];
    double due_ns = chip->state.nanos + delay_ns;
    cancel_alarm(chip, number);
    while (before->next != NO_ALARM && alarms[before->next].due_ns <= due_ns) before = &alarms[before->next];
    alarms[number] = (Alarm){due_ns, before->next, true};
    before->next = number;
}

INLINE double next_alarm_ns(Chip *chip) { return chip->alarms[chip->alarms[NO_ALARM].next].due_ns; }

void tick(Chip *chip, double duration_ns) {
    double end_ns = chip->state.nanos + duration_ns;
    while (next_alarm_ns(chip) <= end_ns) {
        u32 number = chip->alarms[NO_ALARM].next;
        Alarm *alarm = &chip->alarms[number];
        chip->alarms[NO_ALARM].next = alarm->next;
        alarm->armed = false;
        chip->state.nanos = alarm->due_ns;
        if (number >= OWN_ALARMS) python(chip, ALARM, "I", number - OWN_ALARMS, 0);
        else if (number >= DMA_ALARM) dma_transfer(chip, number - DMA_ALARM);
        else if (number >= PIO_ALARM) pio_step(chip, number - PIO_ALARM);
        else adc_alarm(chip);
    }
    chip->state.nanos = end_ns;
}

/* The timer's low word, as peripherals.Timer gives it: a loop that spins on it goes to its next tick. */
static u32 timer_read(Chip *chip) {
    enum { SPIN_NS = 400 };
    double count_ns = chip->state.nanos - chip->state.timer_epoch_ns;
    double since_ns = count_ns - chip->timer_read_ns;
    if (0 < since_ns && since_ns < SPIN_NS) {
        double skipped_ns = ceil(count_ns / 1000) * 1000 - count_ns;
        tick(chip, skipped_ns);
        count_ns += skipped_ns;
        if (!chip->core.ipsr) chip->state.spun_ns += since_ns + skipped_ns;
    }
    chip->timer_read_ns = count_ns;
    return (uint64_t)(count_ns / 1000);
}
