#include "engine/unpack/mail/weight.h"

#include "base/map.h"

enum {
    MOST_WEIGHT = 2 * 1024 * 1024,
    WEIGHT_OF_A_PART = 100,
    WEIGHT_OF_A_LINE = 10,
    LONGEST_LINE = 1000
};

typedef struct {
    uint64_t weight;
    bool is_in_headers;
    bool holds_message; /* So more headers follow these. */
    bool has_digest;    /* Whose parts are all messages. */
    map boundaries;
    bool has_unknown_boundary; /* Then any line with two dashes could be one. */
} scales;

static void skip_line(cursor *in)
{
    for (slice piece; (piece = cursor_peek_at_hand(in, LONGEST_LINE)).length;) {
        const char *end = memchr(piece.text, '\n', piece.length);
        cursor_skip(in, end ? (size_t)(end + 1 - piece.text) : piece.length);
        if (end)
            return;
    }
    in->at = in->end;
}

static uint64_t key_of(slice boundary)
{
    boundary = slice_trim(boundary);
    return hash_bytes(boundary.text, boundary.length, 0) | 1;
}

/* False unless it is written in one of the two plain ways. */
static bool note_boundary(scales *s, slice after_name)
{
    slice value;
    slice rest;
    if (!slice_take(&after_name, "="))
        return false;
    bool is_quoted = slice_take(&after_name, "\"");
    bool is_closed = slice_cut(after_name, is_quoted ? '"' : ';', &value, &rest);
    value = slice_trim(value);
    for (size_t i = 0; i < value.length; i++) {
        if (strchr(is_quoted ? "\\?" : "\\?\"( \t", value.text[i]))
            return false;
    }
    return value.length && (is_closed || !is_quoted) && map_put(&s->boundaries, key_of(value), 1);
}

static void note_header(scales *s, slice line)
{
    s->holds_message |= slice_holds_nocase(line, "message/");
    s->has_digest |= slice_holds_nocase(line, "/digest");
    s->has_unknown_boundary |= line.length == LONGEST_LINE;
    for (const uint8_t *name;
         (name = find_bytes_nocase((const uint8_t *)line.text, line.length, "boundary"));) {
        line = slice_from(line, (size_t)((const char *)name - line.text) + strlen("boundary"));
        bool is_parameter = line.length == 0 || strchr("=* \t\r(", *line.text);
        s->has_unknown_boundary |= is_parameter && !note_boundary(s, line);
    }
}

static void weigh_line(scales *s, cursor *in)
{
    uint64_t start = in->at;
    slice line;
    slice rest;
    slice_cut(cursor_peek_some(in, LONGEST_LINE), '\n', &line, &rest);
    bool is_header = s->is_in_headers;
    if (slice_starts_with(line, "--") &&
        (s->has_unknown_boundary || map_find(&s->boundaries, key_of(slice_from(line, 2))))) {
        s->weight += WEIGHT_OF_A_PART;
        s->is_in_headers = true;
        s->holds_message = s->has_digest;
    } else if (is_header && (line.length == 0 || slice_is(line, "\r"))) {
        s->is_in_headers = s->holds_message;
        s->holds_message = false;
    } else if (is_header) {
        note_header(s, line);
    }
    skip_line(in);
    s->weight += is_header ? WEIGHT_OF_A_LINE + in->at - start : 0;
}

bool is_too_much_for_gmime(cursor message)
{
    scales s = {.is_in_headers = true};
    bool could_be = cursor_left(&message) > MOST_WEIGHT / WEIGHT_OF_A_PART;
    while (could_be && cursor_left(&message) && s.weight <= MOST_WEIGHT)
        weigh_line(&s, &message);
    map_free(&s.boundaries);
    return s.weight > MOST_WEIGHT;
}
