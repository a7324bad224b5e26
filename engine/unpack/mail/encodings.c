/*
 * Base64 and quoted-printable. Every program reads sound ones alike, and those are decoded once.
 * They differ over sloppy ones, so those are decoded once for each common reading.
 */
#include "engine/unpack/decode.h"
#include "engine/unpack/mail/mail.h"
#include "engine/unpack/text/base64.h"
#include "engine/unpack/text/text.h"

enum { INPUT_STEP = 64 * 1024 };

/* What a program does at "=", when more digits follow. All pass over any other odd character. */
typedef enum {
    RESTART_AT_PADDING, /* Thunderbird and ClamAV. */
    STOP_AT_PADDING,    /* Python, if it is in a place where padding can be. */
    IGNORE_PADDING,
} padding_rule;

typedef struct {
    padding_rule rule;
    uint32_t bits;
    unsigned digits; /* In `bits`. */
    unsigned pads;   /* Since the last digit. */
    bool has_stopped;
    bool has_inner_padding;
    bool has_odd_character;
    uint64_t first_odd_line; /* Counted from the start of the body. */
    uint64_t line_start;
} base64_decoder;

/* Writes the whole bytes among the digits that are held. */
static uint8_t *flush_digits(base64_decoder *d, uint8_t *out)
{
    uint32_t bits = d->bits << 6 * (4 - d->digits);
    for (unsigned i = 1; i < d->digits; i++)
        *out++ = (uint8_t)(bits >> (24 - 8 * i));
    d->bits = d->digits = 0;
    return out;
}

static uint8_t *take_character(base64_decoder *d, uint8_t byte, uint64_t offset, uint8_t *out)
{
    int value = base64_value(byte);
    if (value >= 0) {
        d->has_inner_padding |= d->pads > 0;
        d->pads = 0;
        d->bits = d->bits << 6 | (unsigned)value;
        return ++d->digits == 4 ? flush_digits(d, out) : out;
    }
    if (byte == '=') {
        d->pads++;
        d->has_stopped = d->rule == STOP_AT_PADDING && d->digits >= 2 && d->digits + d->pads >= 4;
        return d->rule == RESTART_AT_PADDING ? flush_digits(d, out) : out;
    }
    if (byte == '\n' || byte == '\r') {
        d->line_start = offset + 1;
    } else if (!ascii_is_space(byte) && !d->has_odd_character) {
        d->has_odd_character = true;
        d->first_odd_line = d->line_start;
    }
    return out;
}

static uint8_t *decode_base64_piece(base64_decoder *d, slice piece, uint64_t offset, uint8_t *out)
{
    const uint8_t *text = (const uint8_t *)piece.text;
    for (size_t at = 0; at < piece.length && !d->has_stopped; at++) {
        if (d->digits == 0 && d->pads == 0) {
            size_t quartets = decode_base64_quartets(text + at, (piece.length - at) / 4, out);
            at += 4 * quartets;
            out += 3 * quartets;
        }
        if (at < piece.length)
            out = take_character(d, text[at], offset + at, out);
    }
    return out;
}

static bool scan_base64_as(unpacker *u, cursor body, base64_decoder *d, const char *name,
                           const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    uint8_t *room;
    for (cursor in = body; cursor_left(&in) && !d->has_stopped && (room = member_reserve(&m));) {
        slice piece = cursor_peek_some(&in, INPUT_STEP);
        uint8_t *out = decode_base64_piece(d, piece, in.at - body.at, room);
        cursor_skip(&in, piece.length);
        if (cursor_left(&in) == 0 || d->has_stopped)
            out = flush_digits(d, out);
        member_commit(&m, (size_t)(out - room));
    }
    member_close(&m, container);
    return true;
}

static bool scan_base64(unpacker *u, cursor body, const char *name, const ancestor *container)
{
    base64_decoder first = {RESTART_AT_PADDING};
    if (!scan_base64_as(u, body, &first, name, container))
        return false;
    /* Such as the footer that a mailing list adds. Only padding would have kept it out. */
    bool may_have_footer = first.has_odd_character && first.first_odd_line > 0 &&
                           !has_base64_line(cursor_from(body, first.first_odd_line));
    if (may_have_footer && !scan_base64_as(u, cursor_at(body, 0, first.first_odd_line),
                                           &(base64_decoder){RESTART_AT_PADDING}, name, container))
        return false;
    return !first.has_inner_padding ||
           (scan_base64_as(u, body, &(base64_decoder){STOP_AT_PADDING}, name, container) &&
            scan_base64_as(u, body, &(base64_decoder){IGNORE_PADDING}, name, container));
}

typedef struct {
    bool is_as_python;
    bool could_differ; /* Python would read it otherwise. */
} quoted_reading;

/* `in` is just after "=". Blanks may have been added to the end of the line on its way. */
static bool take_soft_break(cursor *in, quoted_reading *reading)
{
    cursor after = *in;
    while (peek_byte(&after) == ' ' || peek_byte(&after) == '\t')
        cursor_skip(&after, 1);
    bool has_blanks = after.at > in->at;
    bool has_return = take_if(&after, BYTES("\r"));
    bool has_newline = take_if(&after, BYTES("\n"));
    if (!has_return && !has_newline && cursor_left(&after))
        return false;
    reading->could_differ |= has_blanks || (has_return && !has_newline);
    if (reading->is_as_python && has_blanks)
        return false;
    while (reading->is_as_python && !has_newline && cursor_left(&after))
        has_newline = take_byte(&after) == '\n';
    *in = after;
    return true;
}

/* ClamAV passes over a NUL, wherever it is. */
static void skip_nuls(cursor *in, quoted_reading *reading)
{
    for (; !reading->is_as_python && peek_byte(in) == 0; cursor_skip(in, 1))
        reading->could_differ = true;
}

static int take_hex_digit(cursor *in, quoted_reading *reading)
{
    skip_nuls(in, reading);
    return hex_value(take_byte(in));
}

static void decode_escape(member *m, cursor *in, quoted_reading *reading)
{
    skip_nuls(in, reading);
    cursor digits = *in;
    int high = take_hex_digit(&digits, reading);
    int low = take_hex_digit(&digits, reading);
    if (high >= 0 && low >= 0) {
        member_put(m, (uint8_t)(high << 4 | low));
        *in = digits;
    } else if (peek_byte(in) == '=') {
        member_put(m, '=');
        reading->could_differ = true;
        cursor_skip(in, reading->is_as_python);
    } else if (!take_soft_break(in, reading)) {
        member_put(m, '=');
    }
}

static bool scan_quoted_as(unpacker *u, cursor in, quoted_reading *reading, const char *name,
                           const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    while (cursor_left(&in) && !m.is_cut_short) {
        uint8_t byte = take_byte(&in);
        if (byte == '=')
            decode_escape(&m, &in, reading);
        else if (byte != 0 || reading->is_as_python)
            member_put(&m, byte);
        else
            reading->could_differ = true;
    }
    member_close(&m, container);
    return true;
}

static bool scan_quoted(unpacker *u, cursor body, const char *name, const ancestor *container)
{
    quoted_reading first = {0};
    return scan_quoted_as(u, body, &first, name, container) &&
           (!first.could_differ ||
            scan_quoted_as(u, body, &(quoted_reading){.is_as_python = true}, name, container));
}

bool scan_body(unpacker *u, cursor body, transfer_encoding encoding, const char *name,
               const ancestor *container)
{
    if (encoding == BASE64)
        return scan_base64(u, body, name, container);
    if (encoding == QUOTED_PRINTABLE)
        return scan_quoted(u, body, name, container);
    if (encoding == UUENCODE && unpack_uuencoded(u, body, name, container))
        return true;
    ancestor verbatim = *container;
    verbatim.is_verbatim = true;
    return scan_stored(u, body, name, &verbatim);
}

transfer_encoding encoding_named(slice value)
{
    if (slice_holds_nocase(value, "bas") || slice_holds_nocase(value, "64"))
        return BASE64;
    if (slice_holds_nocase(value, "quot") || slice_holds_nocase(value, "print"))
        return QUOTED_PRINTABLE;
    return slice_holds_nocase(value, "uue") ? UUENCODE : VERBATIM;
}
