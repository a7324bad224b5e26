#include "engine/unpack/office/vba_text.h"

/*
 * The compressed form is a byte 1 and then chunks, each of which gives up to 4096 bytes. In a
 * chunk, a flag byte says for each of the next eight tokens whether it is a byte or a copy of
 * earlier ones.
 */
enum { CHUNK_SIZE = 4096, LENGTH_MASK = 0xFFF, IS_COMPRESSED = 0x8000, SHORTEST_COPY = 3 };

/* The further into the chunk, the more of a token's 16 bits go to the distance. */
static bool copy_earlier(uint8_t *chunk, size_t *size, uint16_t token)
{
    unsigned length_bits = 16 - MAX(log2_ceiling(*size), 4);
    size_t distance = (token >> length_bits) + 1U;
    size_t length = (token & ((1U << length_bits) - 1)) + SHORTEST_COPY;
    if (distance > *size || length > CHUNK_SIZE - *size)
        return false;
    for (; length; length--, ++*size)
        memcpy(chunk + *size, chunk + *size - distance, 1);
    return true;
}

static bool expand_chunk(cursor in, uint8_t *chunk, size_t *size)
{
    enum { NO_FLAGS_LEFT = 1 };
    for (unsigned flags = NO_FLAGS_LEFT; cursor_left(&in); flags >>= 1) {
        if (flags == NO_FLAGS_LEFT)
            flags = take_byte(&in) | NO_FLAGS_LEFT << 8;
        if (cursor_left(&in) == 0)
            break;
        if (flags & 1) {
            if (!copy_earlier(chunk, size, take_le16(&in)))
                return false;
        } else if (*size < CHUNK_SIZE) {
            chunk[(*size)++] = take_byte(&in);
        } else {
            return false;
        }
    }
    return true;
}

decode_outcome member_expand_vba(member *m, cursor in)
{
    if (take_byte(&in) != 1)
        return DECODE_DAMAGED;
    for (uint16_t header; (header = take_le16(&in));) {
        cursor body = take_cursor(&in, (header & LENGTH_MASK) + 1U);
        uint8_t chunk[CHUNK_SIZE];
        size_t size = 0;
        bool is_sound = true;
        if (header & IS_COMPRESSED)
            is_sound = expand_chunk(body, chunk, &size);
        else
            member_copy(m, body);
        if (!member_write(m, (slice){(const char *)chunk, size}))
            return DECODE_STOPPED;
        if (!is_sound)
            return DECODE_DAMAGED;
    }
    return DECODED;
}

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == '\t';
}

static bool is_line_end(uint8_t byte)
{
    return byte == '\r' || byte == '\n';
}

/* The listing has room for it. The source's code page is taken for Latin-1. */
static void put(buffer *listing, uint8_t byte)
{
    if (byte >= 0x80) {
        listing->items[listing->count++] = 0xC0 | byte >> 6;
        byte &= 0xBF;
    }
    listing->items[listing->count++] = byte;
}

static void list_code_byte(listing_state *state, uint8_t byte, buffer *listing)
{
    state->is_joining = is_line_end(byte) && (state->is_joining || state->has_underscore);
    if (state->is_joining) {
        state->has_underscore = false;
        return;
    }
    if (state->has_underscore) {
        put(listing, ' ');
        put(listing, '_');
        state->has_blank = state->has_underscore = false;
    }
    if (is_blank(byte)) {
        state->has_blank = true;
    } else if (byte == '_' && state->has_blank) {
        state->has_underscore = true;
    } else {
        if (state->has_blank)
            put(listing, ' ');
        put(listing, ascii_lower(byte));
        state->has_blank = false;
        state->is_in_string = byte == '"';
    }
}

bool list_vba_source(listing_state *state, slice source, buffer *listing)
{
    enum { MOST_HELD_BACK = 2 };
    if (!VECTOR_RESERVE(listing, 2 * source.length + MOST_HELD_BACK))
        return false;
    for (size_t i = 0; i < source.length; i++) {
        uint8_t byte = (uint8_t)source.text[i];
        if (state->is_in_string) {
            put(listing, byte);
            state->is_in_string = byte != '"';
        } else {
            list_code_byte(state, byte, listing);
        }
    }
    return true;
}
