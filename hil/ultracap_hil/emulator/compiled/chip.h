/* The busy parts of an RP2040. The structures marked "shared" are mirrored in structures.py. */

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define RARE static __attribute__((noinline))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;

enum {
    CYCLE_NS = 8,
    ROM_BYTES = 16 << 10,
    FLASH = 0x10000000,
    FLASH_BYTES = 16 << 20,
    RAM = 0x20000000,
    RAM_BYTES = 264 << 10,
    CACHE_SETS = 1024,
    MOST_ALARMS = 256,
    MOST_STEPS = 4096,
    ASLEEP = 48, /* follows the exception numbers */
    MACHINES = 4,
    CHANNELS = 12,
};
enum { SP = 13, LR = 14, PC = 15 };

/* Python's alarms follow these. */
enum { NO_ALARM, ADC_ALARM, PIO_ALARM, DMA_ALARM = PIO_ALARM + 2 * MACHINES, OWN_ALARMS = DMA_ALARM + CHANNELS };

/* Places in the list of Python's functions. */
enum Hook { READ, WRITE = READ + 3, ALARM = WRITE + 3, SAMPLE, PINS, STEP, INTERRUPT, START, CALL, HOOKS };

/* Shared, and named as rp2040py's peripherals expect. */
typedef struct {
    u32 registers[16], interrupt_priorities[4];
    u32 sign, nonzero, carry, overflow; /* N is the top bit of `sign`, and Z is `!nonzero` */
    u32 banked_sp, sp_sel, n_priv, pm, ipsr, waiting, event_registered;
    u32 pending_interrupts, enabled_interrupts, interrupts_updated, interrupt_nmi_mask;
    u32 pending_nmi, pending_pend_sv, pending_svcall, pending_systick, vtor, shpr2, shpr3;
} Core;

/* Shared: of a PIO block. */
typedef struct {
    u32 pin_values, pin_directions, enabled_machines;
} Block;

/* Shared: what Python sets and reads. */
typedef struct {
    double nanos, timer_epoch_ns, spun_ns, charged_ns, spent_ns[ASLEEP + 1];
    uint64_t misses;
    u32 miss_cycles, context, stopped, reporting, recording, spoil_next, lose_next;
    u32 call_floor, steps, tickets;
    Block blocks[2];
    double step_ns[MOST_STEPS];
    u32 step_levels[MOST_STEPS];
    int32_t step_channel[MOST_STEPS];
    u8 watched_blocks[RAM_BYTES / 16];
} State;

typedef struct {
    double due_ns;
    u32 next;
    bool armed;
} Alarm;

typedef struct {
    u32 words[8], first, count;
} Fifo;

typedef struct {
    u32 divider, execution, shifting, pin_groups;
    u32 pc, x, y, isr, isr_bits, osr, osr_bits, forced;
    bool has_forced, stalled, raised;
    int64_t due; /* in 256ths of a cycle */
    Fifo tx, rx;
} Machine;

typedef struct {
    u32 block;
    Block *shown;
    u16 program[32];
    u32 flags, debug, enable[2], force[2];
    Machine machines[MACHINES];
} Pio;

typedef struct {
    u32 source, target, left, reload, control;
} Channel;

typedef struct {
    Channel channels[CHANNELS];
    u32 raised, enable[2], force[2], timers[4];
} Dma;

typedef struct {
    u32 control, result, fifo_control, divider, enable, force, sampled;
    bool busy;
    Fifo fifo;
} Adc;

typedef struct {
    u32 dividend, divisor, quotient, remainder, status, locks;
} Sio;

/* CPython's own functions, handed over as pointers so that nothing is linked against it. */
typedef struct {
    void *(*call)(void *function, const char *format, ...);
    unsigned long (*as_number)(void *object);
    void (*release)(void *object);
    void *hooks[HOOKS];
} Python;

typedef struct {
    Core core;
    State state;
    u8 *rom, *flash, *ram, *usb_ram;
    int granted_cycles;
    u32 newer[CACHE_SETS], older[CACHE_SETS];
    Alarm alarms[MOST_ALARMS]; /* a list by due time, which begins and ends at NO_ALARM */
    double timer_read_ns;
    uint64_t requests; /* of DMA */
    Pio pio[2];
    Dma dma;
    Adc adc;
    Sio sio;
    Python python;
    bool failed; /* a hook has raised */
} Chip;

void set_interrupt(Chip *chip, u32 number, u32 level);
void set_request(Chip *chip, u32 number, u32 level);
static u32 bus_read(Chip *chip, u32 address, u32 size);
static void bus_write(Chip *chip, u32 address, u32 size, u32 value);
static void adc_alarm(Chip *chip);
static void dma_transfer(Chip *chip, u32 number);
static void pio_step(Chip *chip, u32 alarm);

/* After an exception no more Python runs, and ctypes raises it when the library returns. */
static u32 python(Chip *chip, enum Hook hook, const char *format, u32 first, u32 second) {
    void *result = chip->failed ? NULL : chip->python.call(chip->python.hooks[hook], format, first, second);
    if (!result) {
        chip->state.stopped = chip->failed = true;
        return 0;
    }
    u32 number = hook < WRITE || hook == SAMPLE ? chip->python.as_number(result) : 0;
    chip->python.release(result);
    return number;
}

static void fifo_push(Fifo *fifo, u32 word) { fifo->words[(fifo->first + fifo->count++) & 7] = word; }

static u32 fifo_pull(Fifo *fifo) {
    fifo->count--;
    return fifo->words[fifo->first++ & 7];
}

/* A register's new value after a write to one of its aliases: plain, XOR, set or clear. */
static u32 aliased(u32 address, u32 old, u32 value) {
    u32 alias = address >> 12 & 3;
    return alias == 0 ? value : alias == 1 ? old ^ value : alias == 2 ? old | value : old & ~value;
}
