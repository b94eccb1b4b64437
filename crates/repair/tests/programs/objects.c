/* One object is reached in two ways. The other, where the time goes, keeps one discipline. */
#define APART __attribute__((noipa))

int busy[64];
union { int words[2]; char bytes[8]; } mixed = {{1}};

APART void count(int *number, int *end) {
    do *number += 3; while (++number != end);
}

APART int sum(char *byte) {
    int total = 0;
    while (*byte) total += *byte++;
    return total;
}

APART int largest(int *number, int *end) {
    int found = 0;
    do found = *number > found ? *number : found; while (++number != end);
    return found;
}

APART void both(int *numbers) {
    for (int round = 0; round < 20; round++) count(numbers, numbers + 64);
    mixed.words[0] = largest(numbers, numbers + 64) * 0x01010101;
}

int main(void) {
    both(busy);
    return sum(mixed.bytes) - 198;
}
