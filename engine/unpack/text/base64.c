#include "engine/unpack/text/base64.h"

#include "engine/content/html_entities.h"

enum { STEP = 16 * 1024, LONGEST_ESCAPE = 16, SHORTEST_LINE = 16, LONGEST_LINE = 1024 };

#define FOUR(first, value) [first] = (value) + 1, (value) + 2, (value) + 3, (value) + 4
#define TEN(first, value) \
    FOUR(first, value), FOUR((first) + 4, (value) + 4), (value) + 9, (value) + 10
#define ALPHABET(first, value)                                                            \
    TEN(first, value), TEN((first) + 10, (value) + 10), FOUR((first) + 20, (value) + 20), \
        (value) + 25, (value) + 26

/* One more than each digit's value, so that 0 is left for all other bytes. */
static const uint8_t successors[256] = {ALPHABET('A', 0), ALPHABET('a', 26),
                                        TEN('0', 52), ['+'] = 63, ['/'] = 64};

int base64_value(uint32_t character)
{
    return character < COUNT_OF(successors) ? successors[character] - 1 : -1;
}

size_t decode_base64_quartets(const uint8_t *digits, size_t most, uint8_t *out)
{
    for (size_t count = 0; count < most; count++, digits += 4, out += 3) {
        /* A byte that is no digit sets the highest bits. */
        uint32_t bits = (successors[digits[0]] - 1U) << 18 | (successors[digits[1]] - 1U) << 12 |
                        (successors[digits[2]] - 1U) << 6 | (successors[digits[3]] - 1U);
        if (bits >> 24)
            return count;
        out[0] = (uint8_t)(bits >> 16);
        out[1] = (uint8_t)(bits >> 8);
        out[2] = (uint8_t)bits;
    }
    return most;
}

bool is_base64_line(slice line)
{
    line = slice_trim(line);
    while (line.length && line.text[line.length - 1] == '=')
        line.length--;
    size_t digits = 0;
    while (digits < line.length && is_base64_digit((uint8_t)line.text[digits]))
        digits++;
    return digits == line.length && digits >= SHORTEST_LINE;
}

bool has_base64_line(cursor text)
{
    for (slice line, rest; cursor_left(&text); cursor_skip(&text, line.length + 1)) {
        slice_cut(cursor_peek_some(&text, LONGEST_LINE), '\n', &line, &rest);
        if (is_base64_line(line))
            return true;
    }
    return false;
}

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

void member_decode_base64(member *m, cursor *text)
{
    uint8_t digits[STEP + 8];
    size_t count = 0;
    size_t step = KIB; /* At first, since a short text is then mostly in the window already. */
    uint8_t *room;
    for (bool has_ended = false; !has_ended && (room = member_reserve(m));) {
        slice piece = cursor_peek_some(text, step);
        size_t length = piece.length;
        count += take_digits(&piece, length < step, digits + count, &has_ended);
        cursor_skip(text, length - piece.length);
        size_t size = has_ended ? count * 3 / 4 : count / 4 * 3;
        while (has_ended && count % 4)
            digits[count++] = 'A';
        decode_base64_quartets(digits, count / 4, room);
        memmove(digits, digits + count / 4 * 4, count % 4);
        count %= 4;
        member_commit(m, size);
        step = STEP;
    }
}

bool unpack_base64(unpacker *u, cursor *text, const char *name, const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    member_decode_base64(&m, text);
    member_close(&m, container);
    return true;
}
