/* A small program whose sealed forms are mutated. Most of its code runs, so that a wrong mutant would be caught. */

struct cell {
    struct cell *next;
    short half;
    char bytes[6];
};

static struct cell cells[4];

static __attribute__((noinline)) int sum(const struct cell *cell) {
    return cell ? cell->half + cell->bytes[cell->half] + sum(cell->next) : 0;
}

static int (*volatile visit)(const struct cell *) = sum;

int main(void) {
    volatile char local[4];
    for (int i = 0; i < 4; i++) {
        local[i] = i;
        cells[i].next = i ? &cells[i - 1] : 0;
        cells[i].half = local[i];
        cells[i].bytes[i] = 2 * i;
    }
    return visit(&cells[3]) != 18;
}
