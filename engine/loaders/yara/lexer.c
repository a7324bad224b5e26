#include "engine/loaders/yara/lexer.h"

#include <stdio.h>

enum { LONGEST_NAME = 128 };

slice skip_blanks(slice rest)
{
    for (;;) {
        while (rest.length && ascii_is_space(*rest.text))
            rest = slice_from(rest, 1);
        if (rest.length < 2 || rest.text[0] != '/')
            return rest;
        const char *end = NULL;
        if (rest.text[1] == '/') {
            end = memchr(rest.text, '\n', rest.length);
            end = end ? end : rest.text + rest.length;
        } else if (rest.text[1] == '*') {
            end = memmem(rest.text + 2, rest.length - 2, "*/", 2);
            end = end ? end + 2 : NULL;
        }
        if (!end)
            return rest;
        rest = slice_from(rest, (size_t)(end - rest.text));
    }
}

static int byte_at(slice text, size_t index)
{
    return index < text.length ? (uint8_t)text.text[index] : -1;
}

static size_t end_of_name(slice rest, size_t from)
{
    while (ascii_is_alnum(byte_at(rest, from)) || byte_at(rest, from) == '_')
        from++;
    return from;
}

static yara_token token_of(yara_token_kind kind, slice rest, size_t length)
{
    return (yara_token){kind, {rest.text, length}};
}

static yara_token mistake(slice rest, size_t length, const char *what)
{
    return (yara_token){YT_MISTAKE, {rest.text, length}, .mistake = what};
}

/* strtod() would heed the program's locale. */
static yara_token real_token(slice rest, size_t point)
{
    size_t end = point + 1;
    while (ascii_is_digit(byte_at(rest, end)))
        end++;
    char digits[400];
    if (end >= sizeof digits / 2)
        return mistake(rest, end, "the number has too many digits");
    snprintf(digits, sizeof digits, "%.*s%.*se-%zu", (int)point, rest.text, (int)(end - point - 1),
             rest.text + point + 1, end - point - 1);
    return (yara_token){YT_REAL, {rest.text, end}, .real = strtod(digits, NULL)};
}

static yara_token number_token(slice rest)
{
    int base = slice_starts_with(rest, "0x") ? 16 : slice_starts_with(rest, "0o") ? 8 : 10;
    if (base != 10 && (unsigned)hex_value(byte_at(rest, 2)) >= (unsigned)base)
        base = 10;
    size_t end = base == 10 ? 0 : 2;
    int64_t value = 0;
    bool overflows = false;
    for (int digit; (digit = hex_value(byte_at(rest, end))) >= 0 && digit < base; end++)
        overflows |= __builtin_mul_overflow(value, base, &value) ||
                     __builtin_add_overflow(value, digit, &value);
    if (base == 10 && byte_at(rest, end) == '.' && ascii_is_digit(byte_at(rest, end + 1)))
        return real_token(rest, end);
    slice unit = slice_from(rest, end);
    if (base == 10 && (slice_starts_with(unit, "KB") || slice_starts_with(unit, "MB"))) {
        overflows |= __builtin_mul_overflow(value, *unit.text == 'K' ? KIB : MIB, &value);
        end += 2;
    }
    if (overflows)
        return mistake(rest, end, "the number is too large");
    return (yara_token){YT_INTEGER, {rest.text, end}, value};
}

/* Up to the same character again, on the same line. Returns its index, or that of the line's end.
 */
static size_t find_closing(slice rest)
{
    size_t at = 1;
    for (; at < rest.length && rest.text[at] != rest.text[0] && rest.text[at] != '\n'; at++)
        at += rest.text[at] == '\\' && at + 1 < rest.length && rest.text[at + 1] != '\n';
    return at;
}

/* Takes one byte of a text. Returns -1 for an escape that there is not. */
static int take_character(slice *inside)
{
    static const char letters[] = "trn\"\\";
    static const char meanings[] = "\t\r\n\"\\";
    int first = byte_at(*inside, 0);
    int second = byte_at(*inside, 1);
    size_t length = first != '\\' ? 1 : second == 'x' ? 4 : 2;
    const char *letter = length == 2 && second > 0 ? strchr(letters, second) : NULL;
    int byte = length == 1 ? first : letter ? meanings[letter - letters] : -1;
    if (length == 4 && hex_value(byte_at(*inside, 2)) >= 0 && hex_value(byte_at(*inside, 3)) >= 0)
        byte = 16 * hex_value(inside->text[2]) + hex_value(inside->text[3]);
    *inside = slice_from(*inside, MIN(length, inside->length));
    return byte;
}

static yara_token text_token(slice rest)
{
    size_t closing = find_closing(rest);
    if (byte_at(rest, closing) != '"')
        return mistake(rest, closing, "the text has no closing quote on its line");
    slice inside = {rest.text + 1, closing - 1};
    for (const char *escape; (escape = memchr(inside.text, '\\', inside.length));) {
        inside = slice_from(inside, (size_t)(escape - inside.text));
        if (take_character(&inside) < 0)
            return mistake(rest, closing + 1,
                           "the text has an escape other than \\t \\r \\n \\\" \\\\ and \\xNN");
    }
    return token_of(YT_TEXT, rest, closing + 1);
}

bool decode_text(slice quoted, buffer *into)
{
    into->count = 0;
    if (!VECTOR_RESERVE(into, quoted.length))
        return false;
    slice inside = {quoted.text + 1, quoted.length - 2};
    if (!memchr(inside.text, '\\', inside.length)) {
        memcpy(into->items, inside.text, into->count = inside.length);
        inside.length = 0;
    }
    while (inside.length)
        into->items[into->count++] = (uint8_t)take_character(&inside);
    into->items[into->count] = '\0';
    return true;
}

static yara_token regex_token(slice rest)
{
    if (byte_at(rest, 1) == '*')
        return mistake(rest, rest.length, "the comment never ends");
    size_t end = find_closing(rest);
    if (byte_at(rest, end++) != '/')
        return mistake(rest, 1, "the regular expression has no closing slash on its line");
    if (memchr(rest.text, '\0', end))
        return mistake(rest, end, "write a zero byte as \\x00");
    end += byte_at(rest, end) == 'i';
    end += byte_at(rest, end) == 's';
    return token_of(YT_REGEX, rest, end);
}

static yara_token sign_token(slice rest)
{
    static const char pairs[][2] = {{'.', '.'}, {'<', '='}, {'>', '='}, {'=', '='},
                                    {'!', '='}, {'<', '<'}, {'>', '>'}};
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        if (byte_at(rest, 0) == pairs[i][0] && byte_at(rest, 1) == pairs[i][1])
            return token_of(YT_SIGN, rest, 2);
    }
    if (byte_at(rest, 0) < ' ' || byte_at(rest, 0) > '~')
        return mistake(rest, 1, "outside texts and comments, only printable ASCII is allowed");
    return token_of(YT_SIGN, rest, 1);
}

yara_token first_token(slice rest)
{
    rest = skip_blanks(rest);
    int first = byte_at(rest, 0);
    if (first < 0)
        return token_of(YT_END, rest, 0);
    if (ascii_is_digit(first))
        return number_token(rest);
    if (first == '"')
        return text_token(rest);
    if (first == '/')
        return regex_token(rest);
    if (first == '$' || first == '#' || first == '@' || (first == '!' && byte_at(rest, 1) != '=')) {
        size_t end = end_of_name(rest, 1);
        return token_of(YT_STRING, rest, end + (first == '$' && byte_at(rest, end) == '*'));
    }
    size_t end = end_of_name(rest, 0);
    if (end > LONGEST_NAME)
        return mistake(rest, end, "the name has more than 128 characters");
    return end ? token_of(YT_WORD, rest, end) : sign_token(rest);
}

bool is_keyword(slice word)
{
    return list_has_word(
        "all and any ascii at base64 base64wide condition contains defined endswith "
        "entrypoint false filesize for fullword global icontains iendswith iequals "
        "import in int16 int16be int32 int32be int8 int8be istartswith matches meta "
        "nocase none not of or private rule startswith strings them true uint16 "
        "uint16be uint32 uint32be uint8 uint8be wide xor",
        word);
}
