/*
 * Signatures that are a digest of a whole file, of one section, or of a program's imports.
 *
 * Real feeds hold millions, so a scan touches as little of them as it can:
 *
 *     digest_keys       sorted: each (scope, algorithm, size) that some signature has
 *     digest_firsts     for each key, where its entries start
 *     digest_prefixes   for each entry, the digest's first four bytes, sorted within the key
 *     digest_records    for each entry, where its record is
 *     records           digest, line, name, description
 *
 * The last two are read only when a prefix matches, and so stay on disk.
 */
#pragma once

#include "base/text.h"
#include "engine/database/tables.h"

typedef enum { DIGEST_MD5, DIGEST_SHA1, DIGEST_SHA256, DIGEST_ALGORITHMS } digest_algorithm;
typedef enum { SCOPE_FILE, SCOPE_SECTION, SCOPE_ALLOWED_FILE, SCOPE_IMPORTS } digest_scope;

#define DIGEST_ANY_SIZE (((uint64_t)1 << 56) - 1)

typedef struct {
    digest_algorithm algorithm;
    uint8_t bytes[32];
} digest;

typedef struct {
    uint64_t key;
    uint32_t prefix;
    uint32_t record;
} digest_entry;

typedef struct {
    const char *name;
    const char *description;
    uint32_t source;
    uint32_t line;
} digest_record;

static inline size_t digest_size(digest_algorithm algorithm)
{
    switch (algorithm) {
    case DIGEST_MD5:
        return 16;
    case DIGEST_SHA1:
        return 20;
    default:
        return 32;
    }
}

static inline uint64_t digest_key(digest_scope scope, digest_algorithm algorithm, uint64_t size)
{
    return (uint64_t)scope << 60 | (uint64_t)algorithm << 56 | size;
}

/* The algorithm follows from the number of digits. */
bool digest_parse(slice hex, digest *into);

/* Sorts in place, by key and then by prefix. */
void sort_digest_entries(digest_entry *entries, size_t count);

/* Whether any entry has this scope, or this key. */
bool digests_have_scope(const rule_set *rules, digest_scope scope);
bool digests_have_key(const rule_set *rules, uint64_t key);

typedef void digest_found_fn(void *user, const digest_record *record);
void digests_look_up(const rule_set *rules, uint64_t key, const digest *value,
                     digest_found_fn *found, void *user);

/* Reads all the records. */
bool digests_have_name(const rule_set *rules, const char *name);

bool name_is_allowed(const rule_set *rules, const char *name);
