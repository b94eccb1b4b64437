/* A function that must run from RAM, as one that erases the flash must. */
int table[4] = {1, 2, 3, 4};
__attribute__((section(".data.ramfunc"), noipa)) int erase(int i) { return table[i & 3]; }
int main(void) { return erase(2) != 3; }
