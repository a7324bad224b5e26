/* Files that are encoded within text. */
#include <gmime/gmime.h>
#include <stdio.h>

#include "engine/content/html_entities.h"
#include "engine/unpack/mail/mail.h"

enum { STEP = 4096, LONGEST_PREAMBLE = 256, LONGEST_ESCAPE = 16, LONGEST_EXAMPLE = 20 };

/* Takes one character, which may be escaped as in a URI, in HTML, or in JSON and scripts. */
static uint32_t take_character(slice *text)
{
    uint8_t byte;
    uint32_t code_point;
    slice name;
    slice rest = {text->text, MIN(text->length, LONGEST_ESCAPE)};
    if ((slice_take(&rest, "%") || slice_take(&rest, "\\x") || slice_take(&rest, "\\u00")) &&
        rest.length >= 2 && hex_decode((slice){rest.text, 2}, &byte)) {
        code_point = byte;
        rest = slice_from(rest, 2);
    } else if (*text->text == '\\' && text->length >= 2 && text->text[1] &&
               strchr("/nrt\n", text->text[1])) {
        code_point = text->text[1] == '/' ? '/' : ' ';
        rest = slice_from(*text, 2);
    } else if (*text->text != '&' || !slice_cut(slice_from(rest, 1), ';', &name, &rest) ||
               !decode_html_entity(name, true, true, &code_point)) {
        code_point = (uint8_t)*text->text;
        rest = slice_from(*text, 1);
    }
    *text = slice_from(*text, (size_t)(rest.text - text->text));
    return code_point;
}

/* Takes base64 digits from the front of `*text`, and what ends them. */
static size_t take_digits(slice *text, bool is_last, uint8_t *digits, bool *has_ended)
{
    size_t count = 0;
    while (text->length >= (is_last ? 1U : LONGEST_ESCAPE) && !*has_ended) {
        uint32_t c = (uint8_t)*text->text;
        if (is_base64_digit(c))
            *text = slice_from(*text, 1);
        else
            c = take_character(text);
        if (is_base64_digit(c))
            digits[count++] = (uint8_t)c;
        else
            *has_ended = c > ' ' || !ascii_is_space((int)c);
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

bool unpack_base64(unpacker *u, const blob *text, uint64_t *at, const char *name,
                   const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    *at = decode_base64(&m, text, *at);
    member_close(&m, container);
    return true;
}

/* Where the next "base64" ends, in any case; or else the text. */
static uint64_t find_label(unpacker *u, const blob *text, uint64_t from)
{
    const size_t letters = strlen("base");
    /* As in blob_find(), the steps grow. */
    for (size_t step = 256; from < text->size; from += step, step = MIN(2 * step, BLOB_CHUNK)) {
        slice piece = read_text(u, text, from, step + letters + 1);
        if (piece.length < letters || !findings_go_on(u->report, piece.length))
            break;
        const uint8_t *start = (const uint8_t *)piece.text;
        const uint8_t *end = start + piece.length;
        for (const uint8_t *at = start + letters; (at = find_bytes(at, (size_t)(end - at), "64"));
             at++) {
            if (strncasecmp((const char *)at - letters, "base", letters) == 0)
                return from + (size_t)(at - start) + strlen("64");
        }
    }
    return text->size;
}

/* Such as "UEsDBBQ..." in a manual. It would pass for a damaged zip, and no browser decodes it. */
static bool is_abbreviated(slice data)
{
    data.length = MIN(data.length, LONGEST_EXAMPLE);
    while (data.length && is_base64_digit((uint8_t)*data.text))
        data = slice_from(data, 1);
    return slice_take(&data, "...") || slice_take(&data, "\xE2\x80\xA6");
}

/* If the label that ends here lies between ";" and ",", returns where its data starts; or else 0.
 */
static uint64_t data_after_label(unpacker *u, const blob *text, uint64_t end)
{
    size_t reach = MIN(end, LONGEST_PREAMBLE);
    slice around = read_text(u, text, end - reach, reach + LONGEST_PREAMBLE);
    if (around.length < reach)
        return 0;
    slice before = slice_trim((slice){around.text, reach - strlen("base64")});
    slice after = slice_from(around, reach);
    while (after.length && ascii_is_space(*after.text))
        after = slice_from(after, 1);
    if ((before.length && before.text[before.length - 1] != ';') || !slice_take(&after, ",") ||
        is_abbreviated(after))
        return 0;
    return end - reach + (size_t)(after.text - around.text);
}

/* The label is enough. What precedes it may be of any length, or be put there by a script. */
void unpack_data_uris(unpacker *u, blob text, const ancestor *parent)
{
    for (uint64_t at = 0; (at = find_label(u, &text, at)) < text.size;) {
        uint64_t start = data_after_label(u, &text, at);
        if (!start)
            continue;
        char name[48];
        snprintf(name, sizeof name, "data URI at %lu", at = start);
        if (!unpack_base64(u, &text, &at, name, &(ancestor){CONTAINER_HTML, parent}))
            return;
    }
}

void unpack_utf16(unpacker *u, blob text, const ancestor *parent)
{
    member m;
    if (!member_open(u, &m, "(UTF-16)"))
        return;
    uint8_t *room;
    for (uint64_t at = 0; at < text.size && (room = member_reserve(&m)); at += MEMBER_STEP) {
        slice piece = read_text(u, &text, at, MEMBER_STEP);
        size_t count = 0;
        for (size_t i = 0; i < piece.length; i++) {
            room[count] = (uint8_t)piece.text[i];
            count += piece.text[i] != 0;
        }
        if (!member_commit(&m, count))
            break;
    }
    member_close(&m, parent);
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
