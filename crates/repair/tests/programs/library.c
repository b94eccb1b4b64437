/* What a newcomer tries first. */
#include <stdio.h>
#include <stdlib.h>

static int compare(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

int main(void) {
    int count = 20, *numbers = malloc(count * sizeof *numbers);
    for (int i = 0; i < count; i++) numbers[i] = i * 7919 % 101;
    qsort(numbers, count, sizeof *numbers, compare);
    for (int i = 0; i < count; i++) printf("%d ", numbers[i]);
    printf("\n%s %5.2f\n", "mean", numbers[count / 2] / 3.0);
    free(numbers);
    return 0;
}
