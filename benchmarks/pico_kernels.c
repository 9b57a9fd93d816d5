/* device/ucap/drivers/scan_kernel.py, step for step. pico_kernels.py defines the constants. */
#include <stdint.h>

static inline int wide_halves(int code) { return ((code + 511) >> 10) + ((code + 512) >> 10); }

int add_scan(const uint16_t *codes, const uint16_t *places, int32_t *sums, uint16_t *rows) {
    const int channels = rows[CHANNELS], wide = rows[WIDE], mid_scale = rows[MID_SCALE];
    const int clipped_from = rows[CLIPPED_FROM], hard_swing = rows[HARD_SWING] - SWING_BIAS;
    const int driven = places[0] != IDLE_PLAN, own = places[0] & 1;
    const int first = codes[places[1] + 2];
    int flags = 0, total = 0, differences = first ^ codes[places[1] + 6];
    uint32_t squares = 0;
    for (int channel = 0; channel < channels; channel++) {
        const uint16_t *at = codes + places[1 + channel];
        uint16_t *row = rows + ROW * (channel + 1);
        int swing, over = 0, current = 2 * at[3] + 1 + wide * wide_halves(at[3]);
        const int apart = current - mid_scale;
        row[NOW] = current;
        total += current;
        squares += apart * apart;
        if (apart > clipped_from || -apart > clipped_from) flags |= CLIPPED;
        if (!driven) continue;
        if (at[2] >= HIGH_RAIL || at[6] <= LOW_RAIL) {
            swing = row[LATEST + own];
            current = row[ITS_CURRENT + own];
            if (row[RAILED] < RAILED_SCANS) row[RAILED]++;
        } else {
            int widened = wide_halves(at[0]) + wide_halves(at[1]) + wide_halves(at[2]);
            widened -= wide_halves(at[4]) + wide_halves(at[5]) + wide_halves(at[6]);
            swing = 2 * (at[0] + at[1] + at[2] - at[4] - at[5] - at[6]) + wide * widened;
            if (swing < 0) swing = 0;
            row[LATEST + own] = swing;
            row[ITS_CURRENT + own] = current;
            row[RAILED] = 0;
            if (swing > hard_swing + row[TRIM]) {
                const int moved = swing - row[LATEST + (own ^ 1)];
                over = moved < STEADY_SWING && -moved < STEADY_SWING ? row[OVER] : 0;
                if (over < 0xFFFF) over++;
                if (over == rows[OVER_SCANS]) {
                    flags |= CUT;
                    rows[CUT_CELL] = channel;
                }
            }
        }
        row[OVER] = over;
        sums[CHANNEL_SUMS + 2 * channel] += swing;
        sums[CHANNEL_SUMS + 2 * channel + 1] += current;
    }
    for (int slot = 0; slot < 4; slot++) {
        const int code = codes[places[1 + channels + slot]];
        sums[SLOW + slot] += 2 * code + 1 + wide * wide_halves(code);
        differences |= code ^ first;
    }
    sums[SCANS]++;
    sums[FLAGS] |= flags | (differences ? 0 : STUCK);
    sums[CURRENT] += total;
    sums[SQUARES] += squares >> 6;
    sums[DRIVEN] += driven;
    return flags & CUT;
}
