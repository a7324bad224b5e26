#include "engine/database/digests.h"

bool digest_parse(slice hex, digest *into)
{
    for (digest_algorithm algorithm = 0; algorithm < DIGEST_ALGORITHMS; algorithm++) {
        into->algorithm = algorithm;
        if (hex.length == 2 * digest_size(algorithm))
            return hex_decode(hex, into->bytes);
    }
    return false;
}

enum { SORT_KEY_BYTES = 12, WORTH_A_RADIX_PASS = 48 };

/* Entries sort by 12 bytes, most significant first: eight of the key, then four of the prefix. */
static uint8_t sort_byte(const digest_entry *entry, unsigned level)
{
    return (uint8_t)(level < 8 ? entry->key >> (56 - 8 * level)
                               : entry->prefix >> (88 - 8 * level));
}

static bool sorts_after(const digest_entry *a, const digest_entry *b)
{
    if (a->key != b->key)
        return a->key > b->key;
    return a->prefix > b->prefix;
}

static void insertion_sort(digest_entry *entries, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        digest_entry moved = entries[i];
        size_t at = i;
        for (; at > 0 && sorts_after(&entries[at - 1], &moved); at--)
            entries[at] = entries[at - 1];
        entries[at] = moved;
    }
}

/* American flag sort. glibc's qsort would take three times as long, and a copy of the array. */
static void radix_sort(digest_entry *entries, size_t count, unsigned level)
{
    if (level == SORT_KEY_BYTES)
        return;
    if (count < WORTH_A_RADIX_PASS) {
        insertion_sort(entries, count);
        return;
    }
    size_t ends[256] = {0};
    size_t next[256];
    for (size_t i = 0; i < count; i++)
        ends[sort_byte(&entries[i], level)]++;
    for (size_t byte = 0, total = 0; byte < 256; byte++) {
        next[byte] = total;
        total += ends[byte];
        ends[byte] = total;
    }
    for (size_t byte = 0; byte < 256; byte++) {
        while (next[byte] < ends[byte]) {
            digest_entry carried = entries[next[byte]];
            for (uint8_t home; (home = sort_byte(&carried, level)) != byte;) {
                digest_entry displaced = entries[next[home]];
                entries[next[home]++] = carried;
                carried = displaced;
            }
            entries[next[byte]++] = carried;
        }
    }
    for (size_t byte = 0, start = 0; byte < 256; start = ends[byte++])
        radix_sort(entries + start, ends[byte] - start, level + 1);
}

void sort_digest_entries(digest_entry *entries, size_t count)
{
    radix_sort(entries, count, 0);
}

/* The index of the first key that is not below `key`. */
static size_t first_key_from(const rule_set *rules, uint64_t key)
{
    size_t low = 0;
    size_t count = rules->digest_keys.count;
    /* Most shards hold one kind of digest, and are asked for all. */
    if (count == 0 || key <= rules->digest_keys.items[0])
        return 0;
    if (key > rules->digest_keys.items[count - 1])
        return count;
    for (size_t high = count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (rules->digest_keys.items[middle] < key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool digests_have_scope(const rule_set *rules, digest_scope scope)
{
    size_t index = first_key_from(rules, digest_key(scope, 0, 0));
    return index < rules->digest_keys.count &&
           rules->digest_keys.items[index] < digest_key(scope + 1, 0, 0);
}

bool digests_have_key(const rule_set *rules, uint64_t key)
{
    size_t index = first_key_from(rules, key);
    return index < rules->digest_keys.count && rules->digest_keys.items[index] == key;
}

/* These tables are too large to validate when they are mapped, so each read is checked. */
static bool read_record(const rule_set *rules, size_t offset, const digest *value,
                        digest_record *into)
{
    size_t size = digest_size(value->algorithm);
    if (offset + size + sizeof(uint32_t) >= rules->records.count)
        return false;
    const uint8_t *record = rules->records.items + offset;
    const uint8_t *end = rules->records.items + rules->records.count;
    const uint8_t *name = record + size + sizeof(uint32_t);
    const uint8_t *name_end = memchr(name, 0, (size_t)(end - name));
    if (!name_end || memcmp(record, value->bytes, size) != 0)
        return false;
    const uint8_t *description = name_end + 1;
    if (!memchr(description, 0, (size_t)(end - description)))
        return false;
    *into =
        (digest_record){(const char *)name, (const char *)description, 0, load32(record + size)};
    while (into->source + 1 < rules->sources.count &&
           rules->sources.items[into->source + 1].first_record <= offset)
        into->source++;
    return true;
}

void digests_look_up(const rule_set *rules, uint64_t key, const digest *value,
                     digest_found_fn *found, void *user)
{
    size_t index = first_key_from(rules, key);
    if (index == rules->digest_keys.count || rules->digest_keys.items[index] != key)
        return;
    const uint32_t *prefixes = rules->digest_prefixes.items;
    uint32_t prefix = load32(value->bytes);
    size_t low = rules->digest_firsts.items[index];
    size_t end = MIN(rules->digest_firsts.items[index + 1], rules->digest_prefixes.count);
    for (size_t high = end; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (prefixes[middle] < prefix)
            low = middle + 1;
        else
            high = middle;
    }
    for (digest_record record; low < end && prefixes[low] == prefix; low++) {
        if (read_record(rules, rules->digest_records.items[low], value, &record))
            found(user, &record);
    }
}

bool digests_have_name(const rule_set *rules, const char *name)
{
    const uint8_t *start = rules->records.items;
    size_t size = strlen(name) + 1;
    for (size_t at = 1; at < rules->records.count; at++) {
        const uint8_t *found = memmem(start + at, rules->records.count - at, name, size);
        if (!found)
            return false;
        /* Before a name comes the highest byte of its line's number. */
        if (found[-1] < ' ')
            return true;
        at = (size_t)(found - start);
    }
    return false;
}

bool name_is_allowed(const rule_set *rules, const char *name)
{
    for (size_t low = 0, high = rules->allowed_names.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        int order = strcmp(rule_text(rules, rules->allowed_names.items[middle]), name);
        if (order == 0)
            return true;
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return false;
}
