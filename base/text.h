/* Pieces of text, and the encodings in which people save it. */
#pragma once

#include "base/vector.h"

/* Borrowed text that need not end in a NUL. */
typedef struct {
    const char *text;
    size_t length;
} slice;

/* For "%.*s". Cut short, because a message should not repeat a whole bad line. */
#define SLICE_ARGS(piece) (int)MIN((piece).length, 80), (piece).text

/* For a string literal that may hold NULs. */
#define BYTES(literal) ((slice){literal, sizeof(literal) - 1})

static inline slice slice_of(const char *text)
{
    return (slice){text, strlen(text)};
}

static inline slice slice_from(slice whole, size_t start)
{
    return (slice){whole.text + start, whole.length - start};
}

static inline bool slice_is(slice piece, const char *text)
{
    return piece.length == strlen(text) &&
           (piece.length == 0 || memcmp(piece.text, text, piece.length) == 0);
}

bool slices_are_equal(slice a, slice b);
slice slice_trim(slice piece);

bool slice_starts_with(slice piece, const char *prefix);

/* Ignores the case of ASCII letters. */
bool slice_starts_with_nocase(slice piece, const char *prefix);

/* Removes `prefix` from the front of `*piece`, if it is there. */
bool slice_take(slice *piece, const char *prefix);

/* Splits at the first `separator`. Without one, returns false with all of `whole` in `before`. */
bool slice_cut(slice whole, char separator, slice *before, slice *after);

/* Returns the number of fields. The last of `most` keeps its separators. */
size_t slice_split(slice whole, char separator, slice *fields, size_t most);

/* Removes a decimal number from the front of `*piece`. Fails on overflow. */
bool slice_take_number(slice *piece, uint64_t *value);
bool slice_to_number(slice piece, uint64_t *value);

/* -1 unless `digit` is a hex digit, in either case. */
int hex_value(int digit);
bool hex_decode(slice digits, uint8_t *into);
/* Writes 2 * size + 1 characters. */
void hex_encode(const uint8_t *bytes, size_t size, char *into);

/* Like memmem(), which is several times slower for a short text. */
const uint8_t *find_bytes(const uint8_t *bytes, size_t size, const char *text);

/* The same for a text in lower case, which is found in any case. */
const uint8_t *find_bytes_nocase(const uint8_t *bytes, size_t size, const char *text);

static inline bool slice_holds_nocase(slice piece, const char *text)
{
    return find_bytes_nocase((const uint8_t *)piece.text, piece.length, text) != NULL;
}

/* Whether `word` is one of the space-separated words of `list`, which may be NULL. */
bool list_has_word(const char *list, slice word);

/* Ignores case. */
bool has_suffix(const char *text, const char *suffix);

/* The length of the valid UTF-8 character at the front, or 0. */
size_t utf8_decode(const uint8_t *bytes, size_t size, uint32_t *code_point);
bool utf8_append(buffer *to, uint32_t code_point);
/* Writes one UTF-16 unit as at most three bytes, and returns their end. */
char *utf8_put(char *at, uint16_t unit);

/* Whether these first bytes of a file look like UTF-16, with or without a byte-order mark. */
bool looks_like_utf16(const uint8_t *bytes, size_t size);

/* Turns UTF-16 into UTF-8 and drops a byte-order mark. Returns NULL, or what is wrong. */
const char *text_to_utf8(buffer *text);

/* The candidate that `word` is most likely a misspelling of, or NULL. The list ends in NULL. */
const char *closest_word(slice word, const char *const *candidates);

/* A message for a person, with its place in a file if it has one. */
typedef struct {
    unsigned line; /* From 1; 0 if unknown. */
    unsigned column;
    char message[400];
} problem;

void problem_describe(problem *into, const char *format, ...) PRINTF_LIKE(2, 3);

/* Evaluates to false, so that a caller can `return FAIL(...)`. */
#define FAIL(...) (problem_describe(__VA_ARGS__), false)
