/* sources: */
/* State machines: a scanner that switches on its state, and a matcher that looks its next state up. */
#include "text.h"
enum state { BETWEEN, WORD, NUMBER, FRACTION, STRING, ESCAPE, SLASH, COMMENT, STATES };
struct scanner { enum state state; unsigned tokens[STATES], lines, value, hash; unsigned short depth; };
static char input[1 << 13];
static unsigned char moves[16][128];

static int is_letter(char c) { return c >= 'a' && c <= 'z'; }
static int is_digit(char c) { return c >= '0' && c <= '9'; }
static void finish(struct scanner *s) { s->tokens[s->state]++, s->state = BETWEEN; }

__attribute__((noinline)) void scan(struct scanner *s, const char *text) {
    for (char c; (c = *text++);) {
        if (c == '\n') s->lines++;
        switch (s->state) {
        case BETWEEN:
            if (is_letter(c)) s->state = WORD;
            else if (is_digit(c)) s->state = NUMBER, s->value = c - '0';
            else if (c == '"') s->state = STRING;
            else if (c == '/') s->state = SLASH;
            else s->depth += (c == '(') - (c == ')');
            break;
        case WORD: if (is_letter(c) || is_digit(c)) s->hash = s->hash * 33 + c; else finish(s); break;
        case NUMBER:
            if (is_digit(c)) s->value = s->value * 10 + c - '0';
            else if (c == '.') s->state = FRACTION;
            else s->hash ^= s->value, finish(s);
            break;
        case FRACTION: if (!is_digit(c)) finish(s); break;
        case STRING: if (c == '\\') s->state = ESCAPE; else if (c == '"') finish(s); break;
        case ESCAPE: s->state = STRING; break;
        case SLASH: if (c == '/') s->state = COMMENT; else finish(s); break;
        default: if (c == '\n') finish(s);
        }
    }
}

/* Row n of the table is for a text that ends in the pattern's first n letters. */
static int prepare(const char *pattern) {
    int length = strlen(pattern), fallback = 0;
    for (int n = 0; n <= length; n++) {
        for (int c = 0; c < 128; c++) moves[n][c] = n ? moves[fallback][c] : 0;
        if (n == length) break;
        if (n) fallback = moves[fallback][(int)pattern[n]];
        moves[n][(int)pattern[n]] = n + 1;
    }
    return length;
}

__attribute__((noinline)) unsigned matches(const char *text, int last) {
    unsigned count = 0;
    for (int state = 0; *text; text++) count += (state = moves[state][*text & 127]) == last;
    return count;
}

int main(void) {
    static const char *const pieces[] = {"alias ", "x1 ", "4096 ", "3.25 ", "\"a \\\" b\" ", "// note\n", "( ", ") / "};
    struct scanner scanner = {BETWEEN};
    unsigned sum = 0;
    for (char *end = input; end < input + sizeof input - 16; end += strlen(end)) strcpy(end, pieces[next() % 8]);
    int last = prepare("alias 4096");
    for (int pass = 0; pass < 12; pass++) scan(&scanner, input), sum += matches(input, last);
    for (int i = 0; i < STATES; i++) sum = sum * 31 + scanner.tokens[i];
    printf("%x %x %u %u\n", sum, scanner.hash, scanner.lines, scanner.depth);
    return 0;
}
