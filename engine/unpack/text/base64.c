#include "engine/unpack/text/base64.h"

#include <gmime/gmime.h>

#include "engine/content/html_entities.h"

enum { STEP = 4096, LONGEST_ESCAPE = 16 };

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
