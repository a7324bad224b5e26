/* Files within HTML, style sheets and scripts, as "data:" URIs in base64 or with percent signs. */
#include <stdio.h>

#include "engine/unpack/text/base64.h"
#include "engine/unpack/text/text.h"

enum { LONGEST_PREAMBLE = 256, LONGEST_EXAMPLE = 20 };

extern const format data_uri_format;

/* Such as "UEsDBBQ..." in a manual, which would pass for a damaged zip. */
static bool is_abbreviated(cursor text)
{
    slice data = cursor_peek_some(&text, LONGEST_EXAMPLE);
    while (data.length && is_base64_digit((uint8_t)*data.text))
        data = slice_from(data, 1);
    return slice_take(&data, "...") || slice_take(&data, "\xE2\x80\xA6");
}

static bool follows_semicolon(cursor label, uint64_t start)
{
    cursor before = {label.window, MAX(start + LONGEST_PREAMBLE, label.at) - LONGEST_PREAMBLE,
                     label.at};
    slice text = slice_trim(cursor_peek_some(&before, LONGEST_PREAMBLE));
    return text.length == 0 || text.text[text.length - 1] == ';';
}

/* The label is enough. What precedes it may be of any length, or be put there by a script. */
static void unpack_base64_uris(unpacker *u, cursor in, ancestor self)
{
    for (uint64_t start = in.at; cursor_find_nocase(&in, "base64");) {
        cursor label = in;
        cursor_skip(&in, strlen("base64"));
        while (ascii_is_space(peek_byte(&in)))
            cursor_skip(&in, 1);
        if (!take_if(&in, BYTES(",")) || !follows_semicolon(label, start))
            continue;
        char name[48];
        snprintf(name, sizeof name, "data URI at %lu", in.at);
        self.of_member = is_abbreviated(in) ? SEARCH_ONLY : SCAN_IN_FULL;
        if (!unpack_base64(u, &in, name, &self))
            return;
    }
}

/* `in` is just after "data:", and `before` is the byte before that. */
static cursor rest_of_uri(cursor in, int before)
{
    const char *ends = before == '"' ? "\"" : before == '\'' ? "'" : " \t\r\n\"'>)";
    cursor uri = in;
    for (int byte; (byte = peek_byte(&in)) >= 0 && (byte == 0 || !strchr(ends, byte));)
        cursor_skip(&in, 1);
    uri.end = in.at;
    return uri;
}

static bool take_percent_escape(cursor *in, uint8_t *byte)
{
    slice escape = cursor_peek_some(in, strlen("%41"));
    bool is_one =
        escape.length == strlen("%41") && slice_take(&escape, "%") && hex_decode(escape, byte);
    cursor_skip(in, is_one ? strlen("%41") : 0);
    return is_one;
}

/* Moves to the data, if that has anything to decode and is not base64. */
static bool enter_escaped_data(cursor *uri)
{
    cursor type = *uri;
    if (!cursor_find(uri, ","))
        return false;
    type.end = uri->at;
    cursor_skip(uri, 1);
    if (cursor_find_nocase(&type, "base64")) {
        cursor_skip(&type, strlen("base64"));
        if (cursor_left(&type) == 0)
            return false;
    }
    uint8_t byte;
    for (cursor in = *uri; cursor_find(&in, "%"); cursor_skip(&in, 1)) {
        if (take_percent_escape(&in, &byte))
            return true;
    }
    return false;
}

static bool scan_escaped_data(unpacker *u, cursor data, const ancestor *self)
{
    char name[48];
    snprintf(name, sizeof name, "data URI at %lu", data.at);
    member m;
    if (!member_open(u, &m, name))
        return false;
    while (cursor_left(&data) && !m.is_cut_short) {
        uint8_t byte;
        bool is_escaped = peek_byte(&data) == '%' && take_percent_escape(&data, &byte);
        if (!is_escaped)
            byte = take_byte(&data);
        /* A browser takes these out of any URI. */
        if (is_escaped || (byte != '\t' && byte != '\n' && byte != '\r'))
            member_put(&m, byte);
    }
    member_close(&m, self);
    return true;
}

/* A decoy could hide a URI within its own quotes. Each kind of quote covers a byte only once. */
static void unpack_escaped_uris(unpacker *u, cursor in, const ancestor *self)
{
    uint64_t start = in.at;
    uint64_t end_of_unquoted = 0;
    while (cursor_find_nocase(&in, "data:")) {
        int before = in.at > start ? peek_byte(&(cursor){in.window, in.at - 1, in.end}) : ' ';
        bool is_quoted = before == '"' || before == '\'';
        bool could_start = before == '=' || before == '(' || ascii_is_space(before);
        cursor_skip(&in, strlen("data:"));
        if (!is_quoted && (!could_start || in.at <= end_of_unquoted))
            continue;
        cursor uri = rest_of_uri(in, before);
        end_of_unquoted = is_quoted ? end_of_unquoted : uri.end;
        if (enter_escaped_data(&uri) && !scan_escaped_data(u, uri, self))
            return;
    }
}

void unpack_data_uris(unpacker *u, cursor text, const ancestor *outer)
{
    ancestor self = {data_uri_format.name, NULL, outer};
    unpack_base64_uris(u, text, self);
    unpack_escaped_uris(u, text, &self);
}

static void unpack(const candidate *file, const ancestor *self)
{
    unpack_data_uris(file->into, file->bytes, self->outer);
}

const format data_uri_format = {"html", "HTML", maybe_if_plain_text, unpack,
                                "`data:` URIs in any text, in base64 or with percent signs"};
