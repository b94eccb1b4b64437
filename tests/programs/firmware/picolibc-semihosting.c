/* Output through the debugger. */
#include <stdio.h>
int main(void) { puts("hello"); return 0; }
