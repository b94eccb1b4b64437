/* One object is reached in two ways. The other, where the time goes, keeps one discipline. */
#define APART __attribute__((noipa))

int busy[1024];
union { int words[2]; char bytes[8]; } mixed = {{1}};

APART int largest(int *number, int *end) {
    int found = 60;
    do found = *number > found ? *number : found; while (++number != end);
    return found;
}

APART int sum(char *byte) {
    int total = 0;
    while (*byte) total += *byte++;
    return total;
}

int main(void) {
    mixed.words[0] = largest(busy, busy + 1024) * 0x01010101;
    return sum(mixed.bytes) - 198;
}
