/* A program of under 500 bytes. */
int table[4] = {1, 2, 3, 4};
__attribute__((noipa)) int get(int i) { return table[i & 3]; }
int main(void) { return get(2) != 3; }
