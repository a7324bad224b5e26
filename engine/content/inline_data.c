/* Files that are encoded within text. */
#include <gmime/gmime.h>
#include <stdio.h>

#include "base/text.h"
#include "engine/content/mail.h"

enum { STEP = 4096, LONGEST_PREAMBLE = 256 };

static slice read_text(unpacker *u, const blob *text, uint64_t at, size_t most)
{
    size_t size = MIN(text->size - at, most);
    const uint8_t *bytes = blob_read(text, at, size, u->room, u->report);
    return (slice){bytes ? (const char *)bytes : "", bytes ? size : 0};
}

/* Takes base64 digits, some perhaps written as %2B, from the front of `*text`. */
static size_t take_digits(slice *text, bool is_last, uint8_t *digits, bool *has_ended)
{
    size_t count = 0;
    while (text->length >= (is_last ? 1U : 3U) && !*has_ended) {
        uint8_t digit = (uint8_t)text->text[0];
        size_t width =
            digit == '%' && text->length >= 3 && hex_decode((slice){text->text + 1, 2}, &digit) ? 3
                                                                                                : 1;
        if (ascii_is_alnum(digit) || digit == '+' || digit == '/')
            digits[count++] = digit;
        else
            *has_ended = !ascii_is_space(digit);
        *text = slice_from(*text, width);
    }
    *has_ended |= is_last;
    return count;
}

/* Returns where the data ends. */
static uint64_t decode_base64(member *m, const blob *text, uint64_t at)
{
    int state = 0;
    guint32 saved = 0;
    size_t total = 0;
    uint8_t digits[STEP + 4];
    uint8_t *room;
    for (bool has_ended = false; !has_ended && (room = member_reserve(m));) {
        slice piece = read_text(m->of, text, at, STEP);
        size_t length = piece.length;
        size_t count = take_digits(&piece, length < STEP, digits, &has_ended);
        at += length - piece.length;
        for (total += count; has_ended && total % 4; total++)
            digits[count++] = '=';
        if (!member_commit(m,
                           g_mime_encoding_base64_decode_step(digits, count, room, &state, &saved)))
            break;
    }
    return at;
}

/* Browsers take it in any case, and with spaces after the semicolon. */
static bool ends_in_base64_label(slice text)
{
    const size_t length = strlen("base64,");
    if (text.length <= length ||
        strncasecmp(text.text + text.length - length, "base64,", length) != 0)
        return false;
    slice before = slice_trim((slice){text.text, text.length - length});
    return before.length == 0 || before.text[before.length - 1] == ';';
}

/* The label is enough. What precedes it may be of any length, or be put there by a script. */
void unpack_data_uris(unpacker *u, blob text, const ancestor *parent)
{

    ancestor self = {CONTAINER_HTML, parent};
    for (uint64_t at = 0;
         (at = blob_find(&text, at, text.size, "64,", u->room, u->report)) < text.size;) {
        at += strlen("64,");
        size_t reach = MIN(at, LONGEST_PREAMBLE);
        bool is_label = ends_in_base64_label(read_text(u, &text, at - reach, reach));
        if (!is_label)
            continue;
        char name[48];
        snprintf(name, sizeof name, "data URI at %lu", at);
        member m;
        if (!member_open(u, &m, name))
            return;
        at = decode_base64(&m, &text, at);
        member_close(&m, &self);
    }
}

static uint64_t decode_uuencoded(member *m, const blob *text, uint64_t at)
{
    int state = GMIME_UUDECODE_STATE_BEGIN;
    guint32 saved = 0;
    uint64_t end = blob_find(text, at, text->size, "\nend", m->of->room, m->of->report);
    for (uint8_t *room; at < end && (room = member_reserve(m)); at += STEP) {
        slice piece = read_text(m->of, text, at, MIN(end - at, STEP));
        if (!member_commit(m, g_mime_encoding_uudecode_step((const uint8_t *)piece.text,
                                                            piece.length, room, &state, &saved)))
            break;
    }
    return end;
}

void unpack_uuencoded(unpacker *u, blob text, const ancestor *container)
{
    for (uint64_t at = 0;
         (at = blob_find(&text, at, text.size, "begin ", u->room, u->report)) < text.size;) {
        slice line;
        slice rest = read_text(u, &text, at - (at > 0), LONGEST_PREAMBLE);
        uint64_t mode;
        bool is_whole_line =
            (at == 0 || slice_take(&rest, "\n")) && slice_cut(rest, '\n', &line, &rest);
        at += is_whole_line ? line.length + 1 : 1;
        if (!is_whole_line || !slice_take(&line, "begin ") || !slice_take_number(&line, &mode) ||
            !slice_take(&line, " "))
            continue;
        char name[LONGEST_PREAMBLE];
        line = slice_trim(line);
        snprintf(name, sizeof name, "%.*s", (int)line.length, line.text);
        member m;
        if (!member_open(u, &m, *name ? name : "uuencoded file"))
            return;
        at = decode_uuencoded(&m, &text, at);
        member_close(&m, container);
    }
}
