#include "engine/content/cursor.h"

#include <assert.h>

enum { WINDOW_STEP = 16 * 1024 };

cursor window_open(blob_window *window, blob whole, findings *report)
{
    *window = (blob_window){whole, report, (const uint8_t *)""};
    if (whole.memory) {
        window->bytes = whole.memory;
        window->size = whole.size;
    }
    return (cursor){window, 0, whole.size};
}

void window_close(blob_window *window)
{
    VECTOR_FREE(&window->room);
}

const uint8_t *window_load(blob_window *window, uint64_t at, size_t size)
{
    assert(at <= window->whole.size && size <= window->whole.size - at);
    size = MIN(MAX(size, WINDOW_STEP), window->whole.size - at);
    const uint8_t *bytes = findings_go_on(window->report, size)
                               ? blob_read(&window->whole, at, size, &window->room, window->report)
                               : NULL;
    window->bytes = bytes ? bytes : (const uint8_t *)"";
    window->start = at;
    window->size = bytes ? size : 0;
    return bytes;
}

cursor cursor_from(cursor c, uint64_t offset)
{
    cursor_skip(&c, offset);
    return c;
}

cursor cursor_at(cursor c, uint64_t offset, uint64_t size)
{
    cursor_skip(&c, offset);
    if (size > cursor_left(&c))
        cursor_fail(&c);
    else
        c.end = c.at + size;
    return c;
}

blob cursor_blob(cursor c)
{
    blob rest = blob_from(c.window->whole, c.at);
    rest.size = cursor_left(&c);
    return rest;
}

slice cursor_peek_some(const cursor *c, size_t most)
{
    size_t size = MIN(most, cursor_left(c));
    const uint8_t *bytes = cursor_peek(c, size);
    return bytes ? (slice){(const char *)bytes, size} : slice_of("");
}

size_t cursor_bytes_at_hand(const cursor *c)
{
    const blob_window *window = c->window;
    uint64_t end = window->start + window->size;
    return c->at >= window->start && c->at < end ? end - c->at : 0;
}

slice cursor_peek_at_hand(const cursor *c, size_t most)
{
    size_t at_hand = cursor_bytes_at_hand(c);
    return cursor_peek_some(c, at_hand ? MIN(most, at_hand) : most);
}

bool take_copy(cursor *c, void *into, size_t size)
{
    const uint8_t *bytes = take_bytes(c, size);
    if (bytes)
        memcpy(into, bytes, size);
    return bytes != NULL;
}

uint64_t take_number(cursor *c, size_t size, bool is_big_endian)
{
    assert(size >= 1 && size <= sizeof(uint64_t));
    const uint8_t *bytes = take_bytes(c, size);
    uint64_t value = 0;
    for (size_t i = 0; bytes && i < size; i++)
        value = value << 8 | bytes[is_big_endian ? i : size - 1 - i];
    return value;
}

uint16_t take_le16(cursor *c)
{
    return (uint16_t)take_number(c, sizeof(uint16_t), false);
}

uint32_t take_le32(cursor *c)
{
    return (uint32_t)take_number(c, sizeof(uint32_t), false);
}

uint64_t take_le64(cursor *c)
{
    return take_number(c, sizeof(uint64_t), false);
}

cursor take_cursor(cursor *c, uint64_t size)
{
    cursor taken = cursor_at(*c, 0, MIN(size, cursor_left(c)));
    cursor_skip(c, size);
    return taken;
}

bool take_if(cursor *c, slice expected)
{
    const uint8_t *bytes = cursor_peek(c, expected.length);
    if (!bytes || memcmp(bytes, expected.text, expected.length) != 0)
        return false;
    c->at += expected.length;
    return true;
}

typedef const uint8_t *find_fn(const uint8_t *bytes, size_t size, const char *text);

static bool find_with(cursor *c, const char *text, find_fn *find)
{
    size_t length = strlen(text);
    /* The steps grow, so that finding many things close together reads each byte about once. */
    for (size_t step = 256; cursor_left(c) >= length; step = MIN(4 * step, BLOB_CHUNK)) {
        slice piece = cursor_peek_some(c, step + length);
        if (piece.length < length || !findings_go_on(c->window->report, piece.length))
            break;
        const uint8_t *start = (const uint8_t *)piece.text;
        const uint8_t *found = find(start, piece.length, text);
        if (found) {
            c->at += (size_t)(found - start);
            return true;
        }
        c->at += piece.length - length + 1;
    }
    c->at = c->end;
    return false;
}

bool cursor_find(cursor *c, const char *text)
{
    return find_with(c, text, find_bytes);
}

bool cursor_find_nocase(cursor *c, const char *text)
{
    return find_with(c, text, find_bytes_nocase);
}

void take_c_string(cursor *c, char *into, size_t room)
{
    size_t length = 0;
    for (uint8_t byte; (byte = take_byte(c)) != 0;) {
        if (length + 1 < room)
            into[length++] = (char)byte;
    }
    into[length] = '\0';
}

void take_utf16_string(cursor *c, char *into, size_t room)
{
    enum { LONGEST_UNIT = 3 };
    char *at = into;
    for (uint16_t unit; at + LONGEST_UNIT < into + room && (unit = take_le16(c));)
        at = utf8_put(at, unit);
    *at = '\0';
}
