/* The least that lets a program with newlib's semihosting run on QEMU's mps2-an386. */
extern void _start(void);

static void reset(void)
{
    *(volatile unsigned *)0xE000ED88 |= 0xFu << 20; /* CPACR: turn the floating-point unit on */
    __asm__ volatile("dsb\n isb");
    _start();
}

/* The first stack pointer, and where to begin. */
__attribute__((section(".vectors"), used)) static const struct {
    unsigned stack;
    void (*begin)(void);
} vectors = {0x20400000, reset};
