/* Runs the instructions that compilers seldom emit on edge cases and random operands, and prints a digest for each.
   Floating-point instructions run under every rounding mode, and their exception flags count. */
#include "rt.h"

typedef unsigned long long u64;
typedef union { u64 bits; double d; } Double;
typedef union { unsigned bits; float f; } Single;
#define COUNT(array) (sizeof array / sizeof *array)
#ifndef ROUNDS
#define ROUNDS 120
#endif

static u64 state = 1;
static unsigned digest;
static unsigned next(void) { return (state = state * 6364136223846793005 + 1442695040888963407) >> 32; }
static void note(u64 x) { digest = (digest << 5 | digest >> 27) * 31 + (unsigned)x + 7 * (unsigned)(x >> 32); }

static unsigned word(void) {
    static const unsigned edges[] = {0, 1, 2, 31, 32, -1, -2, 0x7fffffff, 0x80000000, 0xffff, 0x8000};
    return next() % 2 ? edges[next() % COUNT(edges)] : next() >> next() % 2 * (next() % 32);
}

/* A number near 0, 1, the ends of the integers or those of its own format, where rounding and flags are delicate. */
static u64 real(int exponent_bits, int fraction_bits) {
    int top = (1 << exponent_bits) - 1, bias = top / 2;
    int near[] = {0, 0, 1, top, top - 1, bias, bias, bias - 1, bias + 1, bias + 30, bias + 31, bias + 32, bias + 63,
                  bias - 126, bias - 127, bias + 127, bias / 2, bias + fraction_bits, next()};
    u64 all = (1ull << fraction_bits) - 1, random = (u64)next() << 32 ^ next();
    u64 fractions[] = {0, 0, 1, all, all - 1, all / 2 + 1, random, random, random << next() % fraction_bits};
    u64 sign_and_exponent = (u64)(next() & 1) << exponent_bits | (near[next() % COUNT(near)] & top);
    return sign_and_exponent << fraction_bits | (fractions[next() % COUNT(fractions)] & all);
}
static float get_s(void) { return (Single){.bits = real(8, 23)}.f; }
static double get_d(void) { return (Double){.bits = real(11, 52)}.d; }
static void note_s(float f) {
    unsigned bits = (Single){.f = f}.bits;
#ifdef __or1k__
    /* IEEE 754 leaves open which of two NaN operands survives, and here qemu chooses otherwise. */
    if (bits << 1 > 0xff000000) bits = -1;
#endif
    note(bits);
}
static void note_d(double d) { note((Double){.d = d}.bits); }
#define get_i word
#define note_i note
#define get_w() ((Single){.bits = word()}.f)
#define type_s float
#define type_w float
#define type_d double
#define type_i unsigned
#define in_i "r"
#define in_w in_s
#define in_d in_s

/* `text` has the result as %0, the operands as %1 to %3, and the address of some bytes as %5. */
#define TRY(to, from, text) do { \
    for (int round = 0; round < ROUNDS; round++) { \
        type_##to result = get_##to(); \
        type_##from x = get_##from(), y = get_##from(), z = get_##from(); \
        unsigned status = MODE(round), memory[2] = {word(), word()}; \
        __asm__ volatile(AROUND(text) : "+&" in_##to(result), "+" in_##from(x), "+" in_##from(y), "+" in_##from(z), \
                         "+r"(status) : "r"((char *)memory + round % 4) : "memory" CLOBBERS); \
        note_##to(result), note(status), note(memory[0]), note(memory[1]); \
    } \
    printf("%s %x\n", text, digest), digest = 0; \
} while (0)
#define INTEGER(text) TRY(i, i, text)
#define BOTH(name, operands) TRY(s, s, name ".s " operands); TRY(d, d, name ".d " operands)
#define TO_INTEGER(name, operands) TRY(i, s, name ".s " operands); TRY(i, d, name ".d " operands)

#if defined __mips__
#define in_s "f"
#define MODE(round) ((round) / 4 % 4)
#define AROUND(text) "ctc1 %4,$31; " text "; cfc1 %4,$31"
#define CLOBBERS , "hi", "lo", "$f0", "$f1"
#define TO_WORD(name) TRY(s, s, name ".w.s %0,%1"); TRY(s, d, name ".w.d %0,%1")
#define ACCUMULATE(name) INTEGER("mthi %3; mtlo %0; " name " %1,%2; mfhi %0; mflo %3; xor %0,%3")
int main(void) {
    BOTH("add", "%0,%1,%2"); BOTH("sub", "%0,%1,%2"); BOTH("mul", "%0,%1,%2"); BOTH("div", "%0,%1,%2");
    BOTH("sqrt", "%0,%1"); BOTH("abs", "%0,%1"); BOTH("neg", "%0,%1"); BOTH("recip", "%0,%1"); BOTH("rsqrt", "%0,%1");
    BOTH("madd", "%0,%1,%2,%3"); BOTH("msub", "%0,%1,%2,%3"); BOTH("nmadd", "%0,%1,%2,%3"); BOTH("nmsub", "%0,%1,%2,%3");
    BOTH("c.eq", "%1,%2"); BOTH("c.ult", "$fcc3,%1,%2"); BOTH("c.le", "%1,%2"); BOTH("c.ngle", "$fcc7,%1,%2");
    TRY(d, d, "c.olt.d $fcc2,%1,%2; movt.d %0,%3,$fcc2"); TRY(i, s, "c.un.s %1,%2; movf %0,$0,$fcc0");
    TO_WORD("cvt"); TO_WORD("round"); TO_WORD("trunc"); TO_WORD("ceil"); TO_WORD("floor");
    TRY(s, d, "cvt.s.d %0,%1"); TRY(d, s, "cvt.d.s %0,%1"); TRY(s, w, "cvt.s.w %0,%1"); TRY(d, w, "cvt.d.w %0,%1");
    ACCUMULATE("mult"); ACCUMULATE("multu"); ACCUMULATE("madd"); ACCUMULATE("maddu"); ACCUMULATE("msub");
    ACCUMULATE("msubu"); ACCUMULATE("div $0,"); ACCUMULATE("divu $0,");
    INTEGER("lwl %0,0(%5)"); INTEGER("lwr %0,0(%5)"); INTEGER("swl %1,0(%5)"); INTEGER("swr %1,0(%5)");
    INTEGER("ins %0,%1,5,9"); INTEGER("ext %0,%1,3,29"); INTEGER("clz %0,%1"); INTEGER("clo %0,%1");
    INTEGER("wsbh %0,%1"); INTEGER("seb %0,%1"); INTEGER("rotrv %0,%1,%2"); INTEGER("movn %0,%1,%2");
    INTEGER("move %2,%5; ins %2,$0,0,2; ll %0,0(%2); sc %1,0(%2); addu %0,%1");
    INTEGER(".set noreorder; bltzl %1,1f; addiu %0,1; addiu %0,2; 1: .set reorder");
    return 0;
}
#elif defined __riscv
#define in_s "f"
#define MODE(round) ((round) / 4 % 5 << 5)
#define AROUND(text) "fscsr %4; " text "; frcsr %4"
#define CLOBBERS
#define ATOMIC(name) INTEGER("andi %2,%5,-4; " name ".w %0,%1,(%2)")
int main(void) {
    BOTH("fadd", "%0,%1,%2"); BOTH("fsub", "%0,%1,%2"); BOTH("fmul", "%0,%1,%2"); BOTH("fdiv", "%0,%1,%2");
    BOTH("fsqrt", "%0,%1"); BOTH("fmin", "%0,%1,%2"); BOTH("fmax", "%0,%1,%2"); BOTH("fadd", "%0,%1,%2,rup");
    BOTH("fsgnj", "%0,%1,%2"); BOTH("fsgnjn", "%0,%1,%2"); BOTH("fsgnjx", "%0,%1,%2");
    BOTH("fmadd", "%0,%1,%2,%3"); BOTH("fmsub", "%0,%1,%2,%3"); BOTH("fnmadd", "%0,%1,%2,%3"); BOTH("fnmsub", "%0,%1,%2,%3");
    TO_INTEGER("feq", "%0,%1,%2"); TO_INTEGER("flt", "%0,%1,%2"); TO_INTEGER("fle", "%0,%1,%2");
    TO_INTEGER("fclass", "%0,%1"); TO_INTEGER("fcvt.w", "%0,%1"); TO_INTEGER("fcvt.wu", "%0,%1");
    TRY(s, d, "fcvt.s.d %0,%1"); TRY(d, s, "fcvt.d.s %0,%1"); TRY(s, i, "fcvt.s.w %0,%1"); TRY(s, i, "fcvt.s.wu %0,%1");
    TRY(d, i, "fcvt.d.w %0,%1"); TRY(d, i, "fcvt.d.wu %0,%1"); TRY(d, d, "fadd.s %0,%1,%2"); TRY(d, i, "fmv.w.x %0,%1");
    TRY(d, i, "flw %0,0(%5)"); INTEGER("csrrs %0,fflags,%1"); INTEGER("csrrc %0,frm,%1");
    INTEGER("mulh %0,%1,%2"); INTEGER("mulhsu %0,%1,%2"); INTEGER("div %0,%1,%2"); INTEGER("remu %0,%1,%2");
    INTEGER("lw %0,0(%5)"); INTEGER("lh %0,0(%5)"); INTEGER("sw %1,0(%5)"); INTEGER("sh %1,0(%5)");
    ATOMIC("amoswap"); ATOMIC("amoadd"); ATOMIC("amoand"); ATOMIC("amomin"); ATOMIC("amomaxu");
    INTEGER("andi %2,%5,-4; lr.w %0,(%2); sc.w %3,%1,(%2); add %0,%0,%3; sc.w %3,%0,(%2); add %0,%0,%3");
    return 0;
}
#else
/* qemu lets no user program reach OpenRISC's floating-point status. */
#define in_s "r"
#define MODE(round) 0
#define AROUND(text) text
#define CLOBBERS
#define FLAG(name) TRY(s, s, name " %1,%2; l.cmov %0,%3,r0")
int main(void) {
    TRY(s, s, "lf.add.s %0,%1,%2"); TRY(s, s, "lf.sub.s %0,%1,%2"); TRY(s, s, "lf.mul.s %0,%1,%2");
    TRY(s, s, "lf.div.s %0,%1,%2"); TRY(s, s, "lf.madd.s %0,%1,%2"); TRY(s, i, "lf.itof.s %0,%1");
    TRY(i, s, "lf.ftoi.s %0,%1"); FLAG("lf.sfeq.s"); FLAG("lf.sfne.s"); FLAG("lf.sflt.s"); FLAG("lf.sfge.s");
    INTEGER("l.add %0,%1,%2; l.addc %0,%0,%3; l.addic %0,%0,5"); INTEGER("l.sub %0,%1,%2; l.addc %0,%0,%3");
    INTEGER("l.add %0,%1,%2; l.addi %3,%3,-1; l.addc %0,%0,%3");
    INTEGER("l.ff1 %0,%1"); INTEGER("l.fl1 %0,%1"); INTEGER("l.ror %0,%1,%2"); INTEGER("l.exths %0,%1");
    INTEGER("l.mac %1,%2; l.msb %2,%3; l.maci %3,-7; l.macrc %0");
    INTEGER("l.srli %2,%5,2; l.slli %2,%2,2; l.lwa %0,0(%2); l.swa 0(%2),%1; l.cmov %0,%0,r0");
    return 0;
}
#endif
