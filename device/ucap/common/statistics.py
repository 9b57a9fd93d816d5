"""Square roots, medians and short floats, for the estimates."""

import micropython


@micropython.viper
def root(square: int) -> int:
    """Rounded down, of a number under 2**30."""
    result = 0
    bit = 0x4000
    while bit:
        if (result + bit) * (result + bit) <= square:
            result += bit
        bit >>= 1
    return result


def hypot(first: int, second: int) -> int:
    """Each side saturates at 23,000."""
    first, second = min(first, 23000), min(second, 23000)
    return root(first * first + second * second)


def median(values: object) -> int:
    """Of the entries that are not 0; the lower of two middle ones; 0 if there are none."""
    known = sorted(value for value in values if value)  # type: ignore[attr-defined]
    return known[len(known) - 1 >> 1] if known else 0


def packed(value: int) -> int:
    """5 bits of exponent above 10 of mantissa."""
    exponent = 0
    while value >> exponent > 0x3FE:
        exponent += 1
    return exponent << 10 | (value + (1 << exponent >> 1)) >> exponent
