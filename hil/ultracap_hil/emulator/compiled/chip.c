/* The library's one unit of compilation, and the bus. What is not modelled here goes to rp2040py. */

#include "chip.h"

#include "clock.c"
#include "exceptions.c"
#include "processor.c"
#include "dma.c"
#include "adc.c"
#include "pio.c"

#define SIO 0xD0000000u
enum { ADC = 0x4004C000, TIMER_HIGH = 0x40054024, TIMER_LOW = 0x40054028, DMA = 0x50000000, PIO = 0x50200000 };
enum { SECOND_PIO = 0x100000, USB_RAM = 0x50100000, USB_RAM_BYTES = 4096 };
enum { BLOCK = ~0x3FFF, DIVIDER = 0x60, DIVIDER_STATUS = 0x78, READY_AND_DIRTY = 3, SPINLOCKS = 0x100 };

static void divide(Sio *sio, bool with_sign) {
    int64_t dividend = with_sign ? (int64_t)(int32_t)sio->dividend : sio->dividend;
    int64_t divisor = with_sign ? (int64_t)(int32_t)sio->divisor : sio->divisor;
    sio->quotient = divisor ? dividend / divisor : dividend < 0 ? 1 : -1;
    sio->remainder = divisor ? dividend % divisor : dividend;
}

static u32 sio_read(Chip *chip, u32 offset) {
    Sio *sio = &chip->sio;
    u32 lock = 1u << (offset >> 2 & 31), taken = sio->locks & lock;
    switch (offset) {
    case 0: return 0; /* the core's number */
    case 0x5C: return sio->locks;
    case DIVIDER: case DIVIDER + 8: return sio->dividend;
    case DIVIDER + 4: case DIVIDER + 12: return sio->divisor;
    case DIVIDER + 16: return sio->status &= 1, sio->quotient;
    case DIVIDER + 20: return sio->remainder;
    case DIVIDER_STATUS: return sio->status;
    case SPINLOCKS ... SPINLOCKS + 0x7C: return sio->locks |= lock, lock ^ taken;
    default: return python(chip, READ + 2, "I", SIO + offset, 0);
    }
}

static void sio_write(Chip *chip, u32 offset, u32 value) {
    Sio *sio = &chip->sio;
    switch (offset) {
    case DIVIDER: case DIVIDER + 8: sio->dividend = value, divide(sio, offset & 8); break;
    case DIVIDER + 4: case DIVIDER + 12: sio->divisor = value, divide(sio, offset & 8); break;
    case DIVIDER + 16: sio->quotient = value; break;
    case DIVIDER + 20: sio->remainder = value; break;
    case SPINLOCKS ... SPINLOCKS + 0x7C: sio->locks &= ~(1u << (offset >> 2 & 31)); return;
    default: python(chip, WRITE + 2, "II", SIO + offset, value); return;
    }
    sio->status = READY_AND_DIRTY;
}

static u32 bus_read(Chip *chip, u32 address, u32 size) {
    u32 word, offset = address & 0xFFC;
    if (address - RAM <= RAM_BYTES - size) return peek(chip->ram + (address - RAM), size);
    if (address - USB_RAM <= USB_RAM_BYTES - size) return peek(chip->usb_ram + (address - USB_RAM), size);
    if (address == TIMER_LOW) word = timer_read(chip);
    else if (address == TIMER_HIGH) word = (uint64_t)((chip->state.nanos - chip->state.timer_epoch_ns) / 1000) >> 32;
    else if (address - SIO < 0x1000) word = sio_read(chip, offset);
    else if ((address & BLOCK & ~SECOND_PIO) == PIO) word = pio_read(chip, &chip->pio[!!(address & SECOND_PIO)], offset);
    else if ((address & BLOCK) == ADC) word = adc_read(chip, offset);
    else if ((address & BLOCK) == DMA) word = dma_read(chip, offset);
    else return python(chip, READ + size / 2, "I", address, 0);
    return low_bits(word >> 8 * (address & 3), 8 * size);
}

static void bus_write(Chip *chip, u32 address, u32 size, u32 value) {
    /* A peripheral sees a narrow write repeated across the word. */
    u32 word = size == 4 ? value : size == 2 ? (u16)value * 0x10001u : (u8)value * 0x1010101u;
    if (address - RAM <= RAM_BYTES - size) memcpy(chip->ram + (address - RAM), &value, size);
    else if (address - SIO < 0x1000) sio_write(chip, address & 0xFFC, word);
    else if ((address & BLOCK & ~SECOND_PIO) == PIO) pio_write(chip, &chip->pio[!!(address & SECOND_PIO)], address & ~3u, word);
    else if ((address & BLOCK) == ADC) adc_write(chip, address & ~3u, word);
    else if ((address & BLOCK) == DMA) dma_write(chip, address & ~3u, word);
    else python(chip, WRITE + size / 2, "II", address, value);
}

u32 read_word(Chip *chip, u32 address) { return bus_read(chip, address, 4); }

void reset_core(Chip *chip) {
    chip->core = (Core){.interrupt_priorities = {~0u}, .nonzero = 1};
    chip->core.registers[SP] = peek(chip->rom, 4);
    chip->sio = (Sio){.divisor = 1};
    flush_cache(chip);
}

u32 chip_bytes(void) { return sizeof(Chip); }

u32 shared_bytes(void) { return offsetof(Chip, rom); }

u32 own_alarms(void) { return OWN_ALARMS; }

/* `chip` is zeroed. `hooks` are kept alive by the caller. */
void set_up(Chip *chip, u8 *rom, u8 *flash, u8 *ram, u8 *usb_ram, Python *hooks) {
    chip->rom = rom, chip->flash = flash, chip->ram = ram, chip->usb_ram = usb_ram;
    chip->python = *hooks;
    chip->alarms[NO_ALARM].due_ns = INFINITY;
}
