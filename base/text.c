#include "base/text.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

bool slices_are_equal(slice a, slice b)
{
    if (a.length != b.length)
        return false;
    return a.length == 0 || memcmp(a.text, b.text, a.length) == 0;
}

slice slice_trim(slice piece)
{
    while (piece.length && ascii_is_space(piece.text[0]))
        piece = slice_from(piece, 1);
    while (piece.length && ascii_is_space(piece.text[piece.length - 1]))
        piece.length--;
    return piece;
}

bool slice_starts_with(slice piece, const char *prefix)
{
    return slice_take(&piece, prefix);
}

bool slice_take(slice *piece, const char *prefix)
{
    size_t length = strlen(prefix);
    if (piece->length < length || memcmp(piece->text, prefix, length) != 0)
        return false;
    *piece = slice_from(*piece, length);
    return true;
}

bool slice_cut(slice whole, char separator, slice *before, slice *after)
{
    const char *found = memchr(whole.text, separator, whole.length);
    if (!found) {
        *before = whole;
        *after = slice_from(whole, whole.length);
        return false;
    }
    size_t length = (size_t)(found - whole.text);
    *before = (slice){whole.text, length};
    *after = slice_from(whole, length + 1);
    return true;
}

size_t slice_split(slice whole, char separator, slice *fields, size_t most)
{
    assert(most > 0);
    for (size_t count = 1; count < most; count++) {
        if (!slice_cut(whole, separator, &fields[count - 1], &whole))
            return count;
    }
    fields[most - 1] = whole;
    return most;
}

bool slice_take_number(slice *piece, uint64_t *value)
{
    uint64_t number = 0;
    size_t used = 0;
    for (; used < piece->length && ascii_is_digit(piece->text[used]); used++) {
        if (__builtin_mul_overflow(number, 10, &number) ||
            __builtin_add_overflow(number, piece->text[used] - '0', &number))
            return false;
    }
    if (used == 0)
        return false;
    *piece = slice_from(*piece, used);
    *value = number;
    return true;
}

bool slice_to_number(slice piece, uint64_t *value)
{
    return slice_take_number(&piece, value) && piece.length == 0;
}

int hex_value(int digit)
{
    /* A table, because branches on random digits would be most of the time to load a feed. */
    static const uint8_t value_plus_one[256] = {
        ['0'] = 1, 2,  3,  4,  5,  6,          7,  8,  9,  10, ['A'] = 11,
        12,        13, 14, 15, 16, ['a'] = 11, 12, 13, 14, 15, 16};
    return value_plus_one[(uint8_t)digit] - 1;
}

bool hex_decode(slice digits, uint8_t *into)
{
    for (size_t i = 0; i + 1 < digits.length; i += 2) {
        int high = hex_value(digits.text[i]);
        int low = hex_value(digits.text[i + 1]);
        if (high < 0 || low < 0)
            return false;
        into[i / 2] = (uint8_t)(high << 4 | low);
    }
    return digits.length % 2 == 0;
}

void hex_encode(const uint8_t *bytes, size_t size, char *into)
{
    static const char digits[] = "0123456789abcdef";
    for (size_t i = 0; i < size; i++) {
        *into++ = digits[bytes[i] >> 4];
        *into++ = digits[bytes[i] & 15];
    }
    *into = '\0';
}

bool slice_starts_with_nocase(slice piece, const char *prefix)
{
    for (size_t i = 0; prefix[i]; i++) {
        if (i == piece.length ||
            ascii_lower((uint8_t)piece.text[i]) != ascii_lower((uint8_t)prefix[i]))
            return false;
    }
    return true;
}

bool list_has_word(const char *list, slice word)
{
    if (!list)
        return false;
    slice listed;
    for (slice rest = slice_of(list); rest.length;) {
        slice_cut(rest, ' ', &listed, &rest);
        if (slices_are_equal(listed, word))
            return true;
    }
    return false;
}

bool has_suffix(const char *text, const char *suffix)
{
    size_t length = strlen(text);
    size_t wanted = strlen(suffix);
    return length >= wanted && strcasecmp(text + length - wanted, suffix) == 0;
}

static bool is_surrogate(uint32_t code_point)
{
    return code_point >= 0xD800 && code_point <= 0xDFFF;
}

size_t utf8_decode(const uint8_t *bytes, size_t size, uint32_t *code_point)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    *code_point = bytes[0];
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xC0 || bytes[0] > 0xF4)
        return 0;
    size_t length = 2 + (size_t)(bytes[0] >= 0xE0) + (size_t)(bytes[0] >= 0xF0);
    if (length > size)
        return 0;
    uint32_t value = bytes[0] & (0x7FU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return 0;
        value = value << 6 | (bytes[i] & 0x3FU);
    }
    if (value < smallest[length] || value > 0x10FFFF || is_surrogate(value))
        return 0;
    *code_point = value;
    return length;
}

static size_t utf8_length(uint32_t code_point)
{
    if (code_point < 0x80)
        return 1;
    if (code_point < 0x800)
        return 2;
    return code_point < 0x10000 ? 3 : 4;
}

bool utf8_append(buffer *to, uint32_t code_point)
{
    static const uint8_t lead[] = {0, 0, 0xC0, 0xE0, 0xF0};
    size_t length = utf8_length(code_point);
    uint8_t bytes[4];
    for (size_t i = length - 1; i > 0; i--, code_point >>= 6)
        bytes[i] = 0x80 | (code_point & 0x3F);
    bytes[0] = (uint8_t)(lead[length] | code_point);
    return buffer_append(to, bytes, length);
}

bool looks_like_utf16(const uint8_t *bytes, size_t size)
{
    if (size < 2)
        return false;
    if (load16(bytes) == 0xFEFF || load16(bytes) == 0xFFFE)
        return true;
    if (size < 4)
        return false;
    /* Without a byte-order mark, ASCII text has a zero in every other byte. */
    bool first_is_zero = bytes[0] == 0;
    for (size_t i = 1; i < 4; i++) {
        bool should_be_zero = first_is_zero == (i % 2 == 0);
        if ((bytes[i] == 0) != should_be_zero)
            return false;
    }
    return true;
}

static const char *convert_utf16(const buffer *from, buffer *to)
{
    static const char broken[] = "the file is UTF-16, but damaged or cut short; save it as UTF-8";
    const uint8_t *bytes = from->items;
    bool is_big_endian = bytes[0] == 0xFE || bytes[0] == 0;
    size_t high = is_big_endian ? 0 : 1;
    uint32_t leading = 0;
    for (size_t at = 0; at + 1 < from->count; at += 2) {
        uint32_t unit = (uint32_t)bytes[at + high] << 8 | bytes[at + 1 - high];
        bool trailing = is_surrogate(unit) && unit >= 0xDC00;
        if (trailing != (leading != 0))
            return broken;
        if (trailing)
            unit = 0x10000 + ((leading - 0xD800) << 10) + (unit - 0xDC00);
        leading = 0;
        if (is_surrogate(unit))
            leading = unit;
        else if (!utf8_append(to, unit))
            return "out of memory";
    }
    bool ends_within_character = leading || from->count % 2;
    return ends_within_character ? broken : NULL;
}

const char *text_to_utf8(buffer *text)
{
    if (looks_like_utf16(text->items, text->count)) {
        buffer converted = {0};
        const char *failure = convert_utf16(text, &converted);
        VECTOR_FREE(text);
        *text = converted;
        if (failure)
            return failure;
    }
    if (text->count >= 3 && memcmp(text->items, "\xEF\xBB\xBF", 3) == 0)
        buffer_drop(text, 3);
    if (!VECTOR_RESERVE(text, 1))
        return "out of memory";
    text->items[text->count] = '\0';
    return NULL;
}

enum { LONGEST_WORD = 40 };

static size_t edit_distance(slice word, const char *other)
{
    assert(word.length <= LONGEST_WORD);
    size_t row[LONGEST_WORD + 1];
    for (size_t i = 0; i <= word.length; i++)
        row[i] = i;
    for (; *other; other++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= word.length; i++) {
            size_t replaced =
                diagonal + (ascii_lower((uint8_t)word.text[i - 1]) != (uint8_t)*other);
            diagonal = row[i];
            row[i] = MIN(replaced, MIN(row[i], row[i - 1]) + 1);
        }
    }
    return row[word.length];
}

const char *closest_word(slice word, const char *const *candidates)
{
    enum { MOST_EDITS = 2 };
    if (word.length > LONGEST_WORD)
        return NULL;
    const char *closest = NULL;
    size_t best = MIN(MOST_EDITS + 1, word.length);
    for (; *candidates; candidates++) {
        size_t distance = edit_distance(word, *candidates);
        if (distance < best) {
            best = distance;
            closest = *candidates;
        }
    }
    return closest;
}

void problem_describe(problem *into, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(into->message, sizeof into->message, format, arguments);
    va_end(arguments);
}

char *utf8_put(char *at, uint16_t unit)
{
    if (unit < 0x80) {
        *at++ = (char)unit;
        return at;
    }
    if (unit < 0x800) {
        *at++ = (char)(0xC0 | unit >> 6);
    } else {
        *at++ = (char)(0xE0 | unit >> 12);
        *at++ = (char)(0x80 | (unit >> 6 & 0x3F));
    }
    *at++ = (char)(0x80 | (unit & 0x3F));
    return at;
}
