#include "daemon/client/winnow.h"

#include "base/map.h"

#define HASH_BASE                                                                   \
    0x9E3779B97F4A7C15U /* Fixed, so that a sample always gives the same signature. \
                         */

/* Padding, indentation and rulers are in all kinds of files. */
static bool is_dull(slice gram, bool within_lines)
{
    bool seen[256] = {false};
    size_t variety = 0;
    size_t blanks = 0;
    for (size_t i = 0; i < gram.length; i++) {
        uint8_t byte = (uint8_t)gram.text[i];
        if (within_lines && (byte == '\n' || byte == '\r'))
            return true;
        variety += !seen[byte];
        seen[byte] = true;
        blanks += byte == 0 || ascii_is_space(byte);
    }
    return variety < gram.length * 2 / 5 || blanks > gram.length / 4;
}

typedef struct {
    size_t position;
    uint64_t hash; /* UINT64_MAX for a dull gram. */
} rated_gram;

static void pick(gram_list *grams, map *picked, slice gram, uint64_t hash)
{
    bool overlaps = grams->count && VECTOR_LAST(grams)->text + gram.length > gram.text;
    if (hash == UINT64_MAX || overlaps || map_find(picked, hash | 1))
        return;
    must(map_put(picked, hash | 1, 0));
    PUSH(grams, gram);
}

gram_list winnow(slice sample, size_t gram_size, bool within_lines)
{
    enum { WINDOW = 16 };
    gram_list grams = {0};
    map picked = {0};
    rated_gram window[WINDOW] = {0};
    uint64_t hash = 0;
    uint64_t leaving_weight = 1;
    for (size_t i = 0; i < gram_size; i++)
        leaving_weight *= HASH_BASE;
    for (size_t end = 0; end < sample.length; end++) {
        hash = (hash + (uint8_t)sample.text[end] -
                (end >= gram_size ? leaving_weight * (uint8_t)sample.text[end - gram_size] : 0)) *
               HASH_BASE;
        if (end + 1 < gram_size)
            continue;
        size_t start = end + 1 - gram_size;
        window[start % WINDOW] = (rated_gram){
            start,
            is_dull((slice){sample.text + start, gram_size}, within_lines) ? UINT64_MAX : hash};
        rated_gram least = window[0];
        for (size_t i = 1; i < MIN(start + 1, WINDOW); i++)
            least = window[i].hash < least.hash ? window[i] : least;
        pick(&grams, &picked, (slice){sample.text + least.position, gram_size}, least.hash);
    }
    map_free(&picked);
    return grams;
}

void thin_out(gram_list *grams, size_t most)
{
    for (size_t i = 0; grams->count > most && i < most; i++)
        grams->items[i] = grams->items[(2 * i + 1) * grams->count / (2 * most)];
    grams->count = MIN(grams->count, most);
}
