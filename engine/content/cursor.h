/*
 * The one way in which parsers read hostile bytes.
 *
 * A cursor covers a stretch of a blob. A read that would leave the stretch gives zeros and marks
 * the cursor as failed, and every later read fails too. So a parser reads a whole record and checks
 * once:
 *
 *     uint32_t size = take_le32(&in);
 *     cursor body = take_cursor(&in, size);
 *     if (in.has_failed)
 *         report_damage(...);
 *
 * A cursor is a small value. Copy it to look ahead, or to keep a place.
 */
#pragma once

#include "base/text.h"
#include "engine/content/blob.h"

/* The bytes of a blob that are at hand: all of them, if it is in memory. Cursors share it. */
typedef struct {
    blob whole;
    findings *report;
    const uint8_t *bytes;
    uint64_t start;
    size_t size;
    buffer room;
} blob_window;

typedef struct {
    blob_window *window;
    uint64_t at; /* Offsets in the blob. */
    uint64_t end;
    bool has_failed;
} cursor;

/* Returns a cursor over the whole blob. It is valid until the window is closed. */
cursor window_open(blob_window *window, blob whole, findings *report);
void window_close(blob_window *window);

static inline uint64_t cursor_left(const cursor *c)
{
    return c->end - c->at;
}

/* The `size` bytes that start `offset` bytes ahead. It has failed if they are not all there. */
cursor cursor_at(cursor c, uint64_t offset, uint64_t size);
/* All from `offset` bytes ahead on. */
cursor cursor_from(cursor c, uint64_t offset);

/* The bytes that are left, to scan or to search. */
blob cursor_blob(cursor c);

/* Reads more of the blob into the window. NULL, reported, on failure. Use cursor_peek(). */
const uint8_t *window_load(blob_window *window, uint64_t at, size_t size);

/*
 * The next `size` bytes, or NULL if there are fewer. Like all bytes that a cursor hands out, they
 * are valid until a cursor of the same window next reads.
 */
static inline const uint8_t *cursor_peek(const cursor *c, size_t size)
{
    blob_window *window = c->window;
    if (c->has_failed || size > cursor_left(c))
        return NULL;
    uint64_t skipped = c->at - window->start;
    if (skipped <= window->size && size <= window->size - skipped)
        return window->bytes + skipped;
    return window_load(window, c->at, size);
}

/* At most `most` of the next bytes. */
slice cursor_peek_some(const cursor *c, size_t most);

/* The same for a decoder, which takes pieces of any size: what has been read already will do. */
slice cursor_peek_at_hand(const cursor *c, size_t most);

/* How many bytes the window holds from here on. */
size_t cursor_bytes_at_hand(const cursor *c);

/* The next byte, or -1. */
static inline int peek_byte(const cursor *c)
{
    const uint8_t *byte = cursor_peek(c, 1);
    return byte ? *byte : -1;
}

static inline void cursor_fail(cursor *c)
{
    c->has_failed = true;
    c->at = c->end;
}

static inline void cursor_skip(cursor *c, uint64_t size)
{
    if (size > cursor_left(c))
        cursor_fail(c);
    else
        c->at += size;
}

/* NULL on failure. */
static inline const uint8_t *take_bytes(cursor *c, size_t size)
{
    const uint8_t *bytes = cursor_peek(c, size);
    if (bytes)
        c->at += size;
    else
        cursor_fail(c);
    return bytes;
}

static inline uint8_t take_byte(cursor *c)
{
    const uint8_t *byte = take_bytes(c, 1);
    return byte ? *byte : 0;
}

/* False, with `into` untouched, on failure. */
bool take_copy(cursor *c, void *into, size_t size);

/* An unsigned number of 1 to 8 bytes. */
uint64_t take_number(cursor *c, size_t size, bool is_big_endian);
uint16_t take_le16(cursor *c);
uint32_t take_le32(cursor *c);
uint64_t take_le64(cursor *c);

/* Splits off the next `size` bytes. If there are fewer, `c` fails, and the result has the rest. */
cursor take_cursor(cursor *c, uint64_t size);

/* Moves past `expected` if that comes next. It never fails the cursor. */
bool take_if(cursor *c, slice expected);

/* Moves to the next `text`, or else to the end. Returns whether there was one. */
bool cursor_find(cursor *c, const char *text);
/* The same for a text in lower case, which is found in any case. */
bool cursor_find_nocase(cursor *c, const char *text);

/* Takes text up to and with its NUL, and keeps as much of it as fits in `into`. */
void take_c_string(cursor *c, char *into, size_t room);

/* Takes UTF-16 up to its NUL, or as much as fits in `into` as UTF-8. */
void take_utf16_string(cursor *c, char *into, size_t room);
