/*
 * Checks every kernel against a naive search, with nothing but the matcher and libc, so that it
 * can be cross-compiled and run under an emulator. Prints the kernels that it checked.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include "engine/match/matcher.h"
#include "tests/unit/support/random.h"

enum { MOST_ANCHORS = 60, LONGEST_TEXT = 20000 };

static uint8_t text[LONGEST_TEXT];
static uint8_t seen[MOST_ANCHORS][LONGEST_TEXT];
static match_scratch scratch;
static hash_keys keys;

static bool lies_at(const anchor *a, size_t at, size_t size)
{
    size_t same = 0;
    while (same < a->width && at + same < size &&
           ((a->bytes[same] ^ text[at + same]) & ~FOLD_BYTE) == 0)
        same++;
    return same == a->width;
}

static void check(const kernel *with, const anchor *anchors, size_t count, size_t size)
{
    matcher *m = matcher_new(anchors, count, &keys, with);
    if (!m)
        errx(1, "out of memory");
    memset(seen, 0, count * sizeof seen[0]);
    for (size_t from = 0; from < size;) {
        size_t hits = matcher_next_block(m, &scratch, text, size, &from, size);
        for (size_t i = 0; i < hits; i++) {
            for (const anchor_entry *entry = scratch.hits[i].entry; entry; entry = next_twin(entry))
                seen[entry->id][scratch.hits[i].position]++;
        }
    }
    for (size_t i = 0; i < count * size; i++) {
        if (seen[i / size][i % size] != lies_at(&anchors[i / size], i % size, size))
            errx(1, "%s is wrong at %zu about an anchor of %u bytes", with->name, i % size,
                 anchors[i / size].width);
    }
    matcher_free(m);
}

int main(void)
{
    for (uint64_t seed = 0; seed < 192; seed++) {
        random_source r = {seed};
        size_t size = random_between(&r, WINDOW_MAX_WIDTH, seed % 5 ? 1000 : LONGEST_TEXT);
        random_fill(&r, text, size, (size_t[]){3, 8, 256}[seed % 3]);
        anchor anchors[MOST_ANCHORS];
        size_t count = seed / 16 % 2 ? MOST_ANCHORS : random_between(&r, 1, 8);
        for (uint32_t i = 0; i < count; i++) {
            uint32_t width =
                (uint32_t)(one_in(&r, 8) ? random_next(&r) : seed) % WINDOW_MAX_WIDTH + 1;
            anchors[i] =
                (anchor){text + (i ? random_below(&r, size - width + 1) : size - width), width, i};
        }
        if (!hash_keys_draw(&keys))
            errx(1, "no randomness");
        for (size_t k = 0; kernel_at(k); k++)
            check(kernel_at(k), anchors, count, size);
    }
    for (size_t k = 0; kernel_at(k); k++)
        printf("%s agrees with a naive search\n", kernel_at(k)->name);
    return 0;
}
