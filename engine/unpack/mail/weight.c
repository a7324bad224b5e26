#include "engine/unpack/mail/weight.h"

#include <gmime/gmime.h>

#include "base/map.h"

enum {
    MOST_WEIGHT = 2 * 1024 * 1024,
    WEIGHT_OF_A_PART = 100,
    WEIGHT_OF_A_LINE = 10,
    LONGEST_LINE = 1000,
    LONGEST_TYPE = 8000,
};

/* What the headers of one part have said so far. */
typedef struct {
    bool follows_boundary;
    bool has_type;
    bool is_message; /* So more headers follow, unless it is encoded. */
    bool is_encoded;
    bool may_be_verbatim;
} part_headers;

typedef struct {
    uint64_t weight;
    bool is_in_headers;
    part_headers part;
    bool has_digest; /* Whose parts are messages, unless they say otherwise. */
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

/* White space is left out, so that it does not matter how a folded boundary is joined. */
static uint64_t key_of(slice boundary)
{
    uint64_t key = 0;
    for (size_t i = 0; i < boundary.length; i++)
        key = ascii_is_space(boundary.text[i]) ? key : hash_bytes(&boundary.text[i], 1, key);
    return key | 1;
}

/* Copies the value with its folded lines joined. False if the header is another. */
static bool copy_value(cursor in, const char *name, char value[LONGEST_TYPE + 1])
{
    if (!slice_starts_with_nocase(cursor_peek_some(&in, strlen(name)), name))
        return false;
    cursor_skip(&in, strlen(name));
    while (peek_byte(&in) == ' ' || peek_byte(&in) == '\t')
        cursor_skip(&in, 1);
    if (!take_if(&in, BYTES(":")))
        return false;
    size_t length = 0;
    while (length < LONGEST_TYPE && cursor_left(&in)) {
        uint8_t byte = take_byte(&in);
        if (byte == '\n' && peek_byte(&in) != ' ' && peek_byte(&in) != '\t')
            break;
        value[length++] = (char)(ascii_is_space(byte) ? ' ' : byte);
    }
    value[length] = '\0';
    return true;
}

static void note_type(scales *s, const char *value)
{
    bool is_cut = strlen(value) == LONGEST_TYPE;
    s->part.has_type = true;
    if (!is_cut && !slice_holds_nocase(slice_of(value), "multipart") &&
        !slice_holds_nocase(slice_of(value), "message"))
        return;
    GMimeContentType *type = g_mime_content_type_parse(NULL, value);
    s->part.is_message |= is_cut || g_mime_content_type_is_type(type, "message", "*");
    s->has_digest |= is_cut || g_mime_content_type_is_type(type, "multipart", "digest");
    if (is_cut || g_mime_content_type_is_type(type, "multipart", "*")) {
        const char *boundary = g_mime_content_type_get_parameter(type, "boundary");
        s->has_unknown_boundary |= is_cut || !boundary || strlen(boundary) > LONGEST_LINE / 2 ||
                                   strstr(value, "=?") ||
                                   !map_put(&s->boundaries, key_of(slice_of(boundary)), 1);
    }
    g_object_unref(type);
}

static void note_header(scales *s, cursor line)
{
    char value[LONGEST_TYPE + 1];
    if (copy_value(line, "content-type", value)) {
        note_type(s, value);
    } else if (copy_value(line, "content-transfer-encoding", value)) {
        bool is_encoded = list_has_word("base64 quoted-printable", slice_trim(slice_of(value)));
        s->part.is_encoded |= is_encoded;
        s->part.may_be_verbatim |= !is_encoded;
    }
}

static bool holds_message(const scales *s)
{
    bool is_message =
        s->part.has_type ? s->part.is_message : s->has_digest && s->part.follows_boundary;
    return is_message && (!s->part.is_encoded || s->part.may_be_verbatim);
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
        s->part = (part_headers){.follows_boundary = true};
    } else if (is_header && (line.length == 0 || slice_is(line, "\r"))) {
        s->is_in_headers = holds_message(s);
        s->part = (part_headers){0};
    } else if (is_header) {
        note_header(s, *in);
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
