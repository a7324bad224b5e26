/* A hash table from 64-bit keys to 64-bit values. A zeroed map is empty and ready for use. */
#pragma once

#include "base/basics.h"

typedef struct {
    uint64_t key; /* 0 marks a free slot, and is no valid key. */
    uint64_t value;
} map_slot;

typedef struct {
    map_slot *slots;
    size_t capacity;
    size_t count;
} map;

/* The pointer lasts until the map next changes. NULL if the key is not there. */
uint64_t *map_find(const map *m, uint64_t key);

/* Adds or replaces. False if memory ran out. */
bool map_put(map *m, uint64_t key, uint64_t value);

void map_remove(map *m, uint64_t key);
void map_free(map *m);

/* For maps whose values are pointers. */
void *map_find_pointer(const map *m, uint64_t key);

/* A key for some bytes. Never 0. */
uint64_t hash_bytes(const void *bytes, size_t size, uint64_t seed);

static inline uint64_t hash_text(const char *text, uint64_t seed)
{
    return hash_bytes(text, strlen(text), seed);
}
