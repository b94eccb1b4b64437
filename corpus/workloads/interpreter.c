/* sources: */
/* A stack machine with byte codes, which sieves primes and then calculates Fibonacci numbers by recursion. */
#include "text.h"
enum { PUSH, GET, SET, FETCH, STORE, ADD, SUBTRACT, LESS, COPY, SWAP, JUMP, UNLESS, CALL, RETURN, HALT };
struct machine { int stack[64], variables[4], cells[4000]; const unsigned char *calls[32]; };
#define NUMBER(n) PUSH, (n) & 255, (n) >> 8
enum { I, K, COUNT };

static const unsigned char sieve[] = {
    /*  0 */ NUMBER(2), SET, I,
    /*  5 */ GET, I, NUMBER(4000), LESS, UNLESS, 67,
    /* 13 */ GET, I, FETCH, UNLESS, 28,
    /* 18 */ GET, I, NUMBER(1), ADD, SET, I, JUMP, 5,
    /* 28 */ GET, COUNT, NUMBER(1), ADD, SET, COUNT, GET, I, SET, K,
    /* 40 */ GET, K, NUMBER(4000), LESS, UNLESS, 18,
    /* 48 */ NUMBER(1), GET, K, STORE, GET, K, GET, I, ADD, SET, K, JUMP, 40, HALT, HALT, HALT, HALT,
    /* 67 */ GET, COUNT, HALT,
};
static const unsigned char fibonacci[] = {
    /*  0 */ NUMBER(18), CALL, 6, HALT,
    /*  6 */ COPY, NUMBER(2), LESS, UNLESS, 14, RETURN,
    /* 14 */ COPY, NUMBER(1), SUBTRACT, CALL, 6, SWAP, NUMBER(2), SUBTRACT, CALL, 6, ADD, RETURN,
};

__attribute__((noipa)) int interpret(struct machine *machine, const unsigned char *program) {
    const unsigned char *at = program, **call = machine->calls;
    for (int *top = machine->stack, kept;;) {
        switch (*at++) {
        case PUSH: *++top = at[0] | at[1] << 8, at += 2; break;
        case GET: *++top = machine->variables[*at++]; break;
        case SET: machine->variables[*at++] = *top--; break;
        case FETCH: *top = machine->cells[*top]; break;
        case STORE: machine->cells[top[0]] = top[-1], top -= 2; break;
        case ADD: top--, top[0] += top[1]; break;
        case SUBTRACT: top--, top[0] -= top[1]; break;
        case LESS: top--, top[0] = top[0] < top[1]; break;
        case COPY: top[1] = top[0], top++; break;
        case SWAP: kept = top[0], top[0] = top[-1], top[-1] = kept; break;
        case JUMP: at = program + *at; break;
        case UNLESS: at = *top-- ? at + 1 : program + *at; break;
        case CALL: *call++ = at + 1, at = program + *at; break;
        case RETURN: at = *--call; break;
        default: return *top;
        }
    }
}

int main(void) {
    static struct machine machine;
    int primes = interpret(&machine, sieve), number = interpret(&machine, fibonacci);
    printf("%d %d\n", primes, number);
    return primes != 550 || number != 2584;
}
