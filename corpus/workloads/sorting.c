/* sources: */
/* Quicksort of numbers, heapsort of records through a comparison function, merge sort of a list, and searches. */
#include "text.h"
enum { NUMBERS = 6000, RECORDS = 1200, NODES = 2500 };
struct record { int key; short group; char tag[6]; };
struct node { struct node *next; int key; };
typedef int order(const struct record *, const struct record *);
static int numbers[NUMBERS];
static struct record records[RECORDS];

void quicksort(int *items, int count) {
    while (count > 8) {
        int pivot = items[count / 2], low = 0, high = count - 1;
        while (low <= high) {
            while (items[low] < pivot) low++;
            while (items[high] > pivot) high--;
            if (low > high) break;
            int kept = items[low];
            items[low++] = items[high], items[high--] = kept;
        }
        quicksort(items, high + 1);
        items += low, count -= low;
    }
    for (int i = 1; i < count; i++) {
        int item = items[i], k = i;
        for (; k && items[k - 1] > item; k--) items[k] = items[k - 1];
        items[k] = item;
    }
}

static void sift(struct record *heap, int at, int count, order *before) {
    struct record item = heap[at];
    for (int child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && before(heap + child, heap + child + 1);
        if (!before(&item, heap + child)) break;
        heap[at] = heap[child];
    }
    heap[at] = item;
}

__attribute__((noipa)) void heapsort(struct record *items, int count, order *before) {
    for (int i = count / 2; i--;) sift(items, i, count, before);
    while (--count > 0) {
        struct record top = items[0];
        items[0] = items[count], items[count] = top;
        sift(items, 0, count, before);
    }
}

static int by_group(const struct record *a, const struct record *b) {
    return a->group != b->group ? a->group < b->group : a->key < b->key;
}

struct node *merge_sort(struct node *list, int count) {
    if (count < 2) return list->next = 0, list;
    struct node *second = list, *head, **tail = &head;
    for (int i = 0; i < count / 2; i++) second = second->next;
    struct node *a = merge_sort(list, count / 2), *b = merge_sort(second, count - count / 2);
    for (; a && b; tail = &(*tail)->next)
        if (a->key <= b->key) *tail = a, a = a->next;
        else *tail = b, b = b->next;
    *tail = a ? a : b;
    return head;
}

static int rank(int wanted) {
    int low = 0;
    for (int high = NUMBERS; low < high;)
        if (numbers[(low + high) / 2] < wanted) low = (low + high) / 2 + 1;
        else high = (low + high) / 2;
    return low;
}

int main(void) {
    struct node *list = 0;
    unsigned sum = 0;
    for (int i = 0; i < NUMBERS; i++) numbers[i] = next();
    for (int i = 0; i < RECORDS; i++) records[i].key = next(), records[i].group = next() % 16, records[i].tag[0] = i & 63;
    for (int i = 0; i < NODES; i++) {
        struct node *node = malloc(sizeof *node);
        node->key = next(), node->next = list, list = node;
    }
    quicksort(numbers, NUMBERS);
    heapsort(records, RECORDS, by_group);
    for (list = merge_sort(list, NODES); list; list = list->next) sum = sum * 31 + rank(list->key);
    for (int i = 0; i < RECORDS; i++) sum = sum * 31 + records[i].tag[0];
    printf("%x\n", sum);
    return 0;
}
