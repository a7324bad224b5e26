#include "daemon/client/tools/winnow.h"

#include <assert.h>

#include "base/map.h"

/* It is fixed, so that a sample always gives the same signature. */
#define HASH_BASE 0x9E3779B97F4A7C15U

/* No hash is larger, so a gram with this one is the smallest only if its whole window has it. */
#define UNUSABLE_HASH UINT64_MAX

enum { WINDOW = 16 };

/* Padding, indentation and rulers are in all kinds of files. */
static bool is_unusable(slice gram, bool within_lines)
{
    bool seen[256] = {false};
    size_t distinct_bytes = 0;
    size_t blanks = 0;
    for (size_t i = 0; i < gram.length; i++) {
        uint8_t byte = (uint8_t)gram.text[i];
        if (within_lines && (byte == '\n' || byte == '\r'))
            return true;
        distinct_bytes += !seen[byte];
        seen[byte] = true;
        blanks += byte == 0 || ascii_is_space(byte);
    }
    return distinct_bytes < gram.length * 2 / 5 || blanks > gram.length / 4;
}

typedef struct {
    size_t position;
    uint64_t hash;
} rated_gram;

static void pick(gram_list *grams, map *picked, slice gram, uint64_t hash)
{
    bool overlaps = grams->count && VECTOR_LAST(grams)->text + gram.length > gram.text;
    uint64_t key = hash | 1; /* A map's key cannot be 0. */
    if (hash == UNUSABLE_HASH || overlaps || map_find(picked, key))
        return;
    must(map_put(picked, key, 0));
    PUSH(grams, gram);
}

static rated_gram smallest_of(const rated_gram *window, size_t count)
{
    rated_gram smallest = window[0];
    for (size_t i = 1; i < count; i++) {
        if (window[i].hash < smallest.hash)
            smallest = window[i];
    }
    return smallest;
}

gram_list winnow(slice sample, size_t gram_size, bool within_lines)
{
    assert(gram_size > 0);
    gram_list grams = {0};
    map picked = {0};
    rated_gram window[WINDOW] = {0};
    uint64_t hash = 0;
    uint64_t leaving_weight = 1;
    for (size_t i = 0; i < gram_size; i++)
        leaving_weight *= HASH_BASE;
    for (size_t end = 0; end < sample.length; end++) {
        hash += (uint8_t)sample.text[end];
        if (end >= gram_size)
            hash -= leaving_weight * (uint8_t)sample.text[end - gram_size];
        hash *= HASH_BASE;
        if (end + 1 < gram_size)
            continue;
        size_t start = end + 1 - gram_size;
        slice gram = {sample.text + start, gram_size};
        window[start % WINDOW] =
            (rated_gram){start, is_unusable(gram, within_lines) ? UNUSABLE_HASH : hash};
        rated_gram least = smallest_of(window, MIN(start + 1, WINDOW));
        pick(&grams, &picked, (slice){sample.text + least.position, gram_size}, least.hash);
    }
    map_free(&picked);
    return grams;
}

void thin_out(gram_list *grams, size_t most)
{
    if (grams->count <= most)
        return;
    /* Divide the list into `most` equal parts, and keep the middle gram of each. */
    for (size_t i = 0; i < most; i++)
        grams->items[i] = grams->items[(2 * i + 1) * grams->count / (2 * most)];
    grams->count = most;
}
