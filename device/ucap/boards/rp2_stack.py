"""The collector takes any word on the stack for a pointer, so a stale one can keep freed code alive."""

import micropython


@micropython.asm_thumb
def wipe_stack():
    # The 4 kB below the stack pointer, which nothing uses but an interrupt that has ended.
    mov(r0, 0)
    mov(r1, r13)
    mov(r2, 1)
    lsl(r2, r2, 10)
    label(NEXT)
    sub(r1, 4)
    str(r0, [r1, 0])
    sub(r2, 1)
    bne(NEXT)
