/* Linked with -N. It copies one function over TARGET, through pointers from data, and then calls all. */

__attribute__((noipa, aligned(16))) int seven(void) { return 7; }
__attribute__((noipa, aligned(16))) int in_code(void) { return 1; }
__attribute__((noipa, aligned(16), section(".data.code"))) int in_data(void) { return 1; }

/* Data among the code, which may be written. */
__asm__(".pushsection .text.room, \"ax\"\n .balign 16\n room: .space 16\n .popsection");
extern char room[];

void *volatile from = seven, *volatile to = TARGET;
int (*volatile call)(void) = in_data;

int main(void) {
    for (int index = 0; index < LENGTH / sizeof(UNIT); index++) ((volatile UNIT *)to)[index] = ((UNIT *)from)[index];
    return in_code() * call();
}
