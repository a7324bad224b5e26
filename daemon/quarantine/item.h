/* Reads and writes the file of one quarantined item. See store.h. */
#pragma once

#include "daemon/quarantine/store.h"

typedef struct {
    int fd;
    json_t *record;
    uint64_t content_offset;
    char *path; /* Of this file. */
} stored_item;

typedef struct {
    char hex[65];
} content_digest;

/* Close it even if this fails. */
bool item_open(stored_item *item, const char *store, const char *id, problem *why);
void item_close(stored_item *item);

/* Parses the first two lines. */
bool item_read_record(stored_item *item, problem *why);

/* Writes them. Doing so again, with a record of the same length, leaves the content in place. */
bool item_write_record(stored_item *item);

/* Copies with every bit flipped. `digest` is always that of the plain bytes. */
bool copy_flipped(int from, uint64_t from_offset, int to, uint64_t to_offset, uint64_t size,
                  bool input_is_plain, content_digest *digest);

/* Where the mark of a restored file lies. To be freed. */
char *restored_mark(const char *store, const char *path, const char *sha256);
