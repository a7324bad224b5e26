#include "base/map.h"
#include "base/io.h"

#include <assert.h>
#include <stdlib.h>
#include <xxhash.h>

/* Keys come from scanned files too, whose authors must not be able to make them share a slot. */
static uint64_t secret;

__attribute__((constructor)) static void draw_secret(void)
{
    if (!random_bytes(&secret, sizeof secret))
        secret = (uintptr_t)&secret;
}

/* The first slot to try. It depends on the capacity, or copying in slot order would cluster. */
static size_t home_of(const map *m, uint64_t key)
{
    uint64_t mixed = (key ^ secret ^ m->capacity) * 0x9E3779B97F4A7C15U;
    return (mixed ^ mixed >> 32) * (0xD6E8FEB86659FD93U + 2 * m->capacity) >> 32 &
           (m->capacity - 1);
}

static map_slot *slot_for(const map *m, uint64_t key)
{
    assert(m->count < m->capacity); /* A free slot ends the search. */
    size_t at = home_of(m, key);
    while (m->slots[at].key && m->slots[at].key != key)
        at = (at + 1) & (m->capacity - 1);
    return &m->slots[at];
}

uint64_t *map_find(const map *m, uint64_t key)
{
    if (m->count == 0)
        return NULL;
    map_slot *slot = slot_for(m, key);
    return slot->key ? &slot->value : NULL;
}

void *map_find_pointer(const map *m, uint64_t key)
{
    void *pointer = NULL;
    const uint64_t *value = map_find(m, key);
    if (value)
        memcpy((void *)&pointer, value, sizeof pointer);
    return pointer;
}

static bool grow(map *m)
{
    map larger = {.capacity = MAX(16, 2 * m->capacity), .count = m->count};
    larger.slots = calloc(larger.capacity, sizeof *larger.slots);
    if (!larger.slots)
        return false;
    for (size_t i = 0; i < m->capacity; i++) {
        if (m->slots[i].key)
            *slot_for(&larger, m->slots[i].key) = m->slots[i];
    }
    free(m->slots);
    *m = larger;
    return true;
}

bool map_put(map *m, uint64_t key, uint64_t value)
{
    bool is_crowded = m->count >= m->capacity / 4 * 3;
    if (is_crowded && !grow(m))
        return false;
    map_slot *slot = slot_for(m, key);
    m->count += slot->key == 0;
    *slot = (map_slot){key, value};
    return true;
}

void map_remove(map *m, uint64_t key)
{
    if (!map_find(m, key))
        return;
    /* Move later keys back into the hole, where that keeps them reachable from their homes. */
    size_t mask = m->capacity - 1;
    size_t hole = (size_t)(slot_for(m, key) - m->slots);
    for (size_t at = (hole + 1) & mask; m->slots[at].key; at = (at + 1) & mask) {
        if (((at - home_of(m, m->slots[at].key)) & mask) >= ((at - hole) & mask)) {
            m->slots[hole] = m->slots[at];
            hole = at;
        }
    }
    m->slots[hole].key = 0;
    m->count--;
}

void map_free(map *m)
{
    free(m->slots);
    *m = (map){0};
}

uint64_t hash_bytes(const void *bytes, size_t size, uint64_t seed)
{
    uint64_t hash = XXH3_64bits_withSeed(bytes, size, seed);
    return hash ? hash : 1;
}
