/* Bytes that can be read in any order, wherever they lie. */
#pragma once

#include "base/vector.h"
#include "engine/content/findings.h"

/* They are in memory, or else a stretch of a file. */
typedef struct {
    const uint8_t *memory;
    int fd;
    uint64_t base;
    uint64_t size;
} blob;

/*
 * Returns the bytes [offset, offset + size), which must lie within the blob, reading them into
 * `room` if need be. On failure it tells `report` why and returns NULL.
 */
const uint8_t *blob_read(const blob *from, uint64_t offset, size_t size, buffer *room,
                         findings *report);

static inline blob blob_from(blob whole, uint64_t offset)
{
    return (blob){whole.memory ? whole.memory + offset : NULL, whole.fd, whole.base + offset,
                  whole.size - offset};
}

/* All the bytes at once, for a library that can take them in no other way. */
typedef struct {
    const uint8_t *bytes; /* NULL, reported, on failure. */
    buffer copy;
    void *mapping;
    size_t mapped_size;
} whole_blob;

whole_blob blob_open_whole(const blob *from, findings *report);
void blob_close_whole(whole_blob *whole);

enum { BLOB_CHUNK = 256 * 1024 };

/* Feeds a stretch to `take` in pieces. False if that, or the end of the scan, stopped it early. */
typedef bool chunk_fn(void *user, const uint8_t *bytes, size_t size);
bool blob_each_chunk(const blob *from, uint64_t offset, uint64_t size, buffer *room,
                     findings *report, chunk_fn *take, void *user);
