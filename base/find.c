/*
 * Finds a short text in a long one. Two of its bytes, the least common, are compared at 64 places
 * at once, and the rest only where both are right. For "\nFrom: " those are the "F" and the ":".
 */
#include <assert.h>

#include "base/text.h"

typedef uint8_t lane __attribute__((vector_size(16)));

enum { BLOCK = 4 * sizeof(lane), CASE_BIT = 0x20 };

/* A rough guess at how often a byte occurs in text and source code. */
static int commonness(char byte)
{
    static const bool is_commonest[256] = {
        [' '] = true, ['\n'] = true, ['e'] = true, ['t'] = true, ['a'] = true,
        ['o'] = true, ['i'] = true,  ['n'] = true, ['s'] = true, ['r'] = true};
    if (is_commonest[(uint8_t)byte])
        return 3;
    if (byte >= 'a' && byte <= 'z')
        return 2;
    return byte > ' ' && !ascii_is_digit(byte);
}

/* The index of the least common byte, other than the one at `taken`. */
static size_t rarest_in(const char *text, size_t length, size_t taken)
{
    size_t best = taken == 0 && length > 1;
    for (size_t i = 0; i < length; i++) {
        if (i != taken && commonness(text[i]) < commonness(text[best]))
            best = i;
    }
    return best;
}

ALWAYS_INLINE lane load_lane(const uint8_t *bytes)
{
    lane loaded;
    memcpy(&loaded, bytes, sizeof loaded);
    return loaded;
}

ALWAYS_INLINE bool block_has_pair(const uint8_t *ones, uint8_t one, const uint8_t *others,
                                  uint8_t other, uint8_t ignored_bits)
{
    lane any = {0};
    for (size_t at = 0; at < BLOCK; at += sizeof(lane)) {
        lane wrong = (load_lane(ones + at) ^ one) | (load_lane(others + at) ^ other);
        any |= (lane)((wrong & (uint8_t)~ignored_bits) == 0);
    }
    return (load64(&any) | load64((const uint8_t *)&any + sizeof(uint64_t))) != 0;
}

ALWAYS_INLINE const uint8_t *find(const uint8_t *bytes, size_t size, const char *text,
                                  uint8_t ignored_bits)
{
    size_t length = strlen(text);
    assert(length > 0);
    size_t places = size < length ? 0 : size - length + 1;
    size_t one = places < BLOCK ? 0 : rarest_in(text, length, SIZE_MAX);
    size_t other = places < BLOCK ? length - 1 : rarest_in(text, length, one);
    for (size_t at = 0; at < places; at += BLOCK) {
        bool is_whole_block = at + BLOCK <= places;
        if (is_whole_block &&
            !block_has_pair(bytes + at + one, (uint8_t)text[one], bytes + at + other,
                            (uint8_t)text[other], ignored_bits))
            continue;
        for (const uint8_t *start = bytes + at; start < bytes + MIN(at + BLOCK, places); start++) {
            if (((start[one] ^ (uint8_t)text[one]) | (start[other] ^ (uint8_t)text[other])) &
                ~ignored_bits)
                continue;
            slice here = {(const char *)start, length};
            if (ignored_bits ? slice_starts_with_nocase(here, text) : slice_is(here, text))
                return start;
        }
    }
    return NULL;
}

const uint8_t *find_bytes(const uint8_t *bytes, size_t size, const char *text)
{
    return find(bytes, size, text, 0);
}

const uint8_t *find_bytes_nocase(const uint8_t *bytes, size_t size, const char *text)
{
    return find(bytes, size, text, CASE_BIT);
}
