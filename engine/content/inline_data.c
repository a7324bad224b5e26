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

void unpack_data_uris(unpacker *u, blob text, const ancestor *parent)
{
    static const char label[] = ";base64,";
    ancestor self = {CONTAINER_HTML, parent};
    for (uint64_t at = 0;
         (at = blob_find(&text, at, text.size, label, u->room, u->report)) < text.size;) {
        size_t reach = MIN(at, LONGEST_PREAMBLE);
        slice preamble = read_text(u, &text, at - reach, reach);
        bool is_uri = false;
        for (size_t i = 0; i + 5 <= preamble.length && !is_uri; i++)
            is_uri = preamble.text[i + 4] == ':' && strncasecmp(preamble.text + i, "data", 4) == 0;
        char name[48];
        at += strlen(label);
        snprintf(name, sizeof name, "data URI at %lu", at);
        member m;
        if (is_uri && !member_open(u, &m, name))
            return;
        if (is_uri) {
            at = decode_base64(&m, &text, at);
            member_close(&m, &self);
        }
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
