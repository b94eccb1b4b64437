int counter = 7, big[0x6000], *pointer = &big[0x5001];
const char greeting[] = "hello, world";
int common[64];
__thread int theirs;

int twice(int n) { return 2 * n; }
int overridden(void) { return 2; }
int their_common(void) { return common[1] + common[63]; }
int their_thread_value(void) { return theirs; }
static int negate(int n) { return -n; }
int (*hidden_function(void))(int) { return negate; }

/* There is one module, whose data starts the room that start.S made. */
#ifdef __mips__
#define BIAS 0x8000
#elif defined __riscv
#define BIAS 0x800
#else
#define BIAS 0
#endif
extern char thread_room[];
void *__tls_get_addr(int *slot) { return slot[0] == 1 ? thread_room + slot[1] + BIAS : 0; }
