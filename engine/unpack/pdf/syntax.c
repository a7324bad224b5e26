#include "engine/unpack/pdf/syntax.h"

#include "engine/unpack/pdf/filters.h"

static bool ends_a_word(int byte)
{
    static const bool delimiters[128] = {['('] = 1, [')'] = 1, ['<'] = 1, ['>'] = 1, ['['] = 1,
                                         [']'] = 1, ['{'] = 1, ['}'] = 1, ['/'] = 1, ['%'] = 1};
    return byte < 0 || is_pdf_space(byte) || (byte < 128 && delimiters[byte]);
}

void pdf_skip_space(cursor *in)
{
    bool is_in_comment = false;
    for (int byte; (byte = peek_byte(in)) >= 0; in->at++) {
        if (byte == '%' || byte == '\n' || byte == '\r')
            is_in_comment = byte == '%';
        else if (!is_in_comment && !is_pdf_space(byte))
            break;
    }
}

/* `in` is just after the opening parenthesis. Others may nest within. */
static void skip_literal_string(cursor *in)
{
    for (uint64_t depth = 1; depth && peek_byte(in) >= 0;) {
        uint8_t byte = take_byte(in);
        if (byte == '\\' && cursor_left(in))
            in->at++;
        depth += byte == '(';
        depth -= byte == ')';
    }
}

static void skip_token(cursor *in)
{
    uint8_t first = take_byte(in);
    if ((first == '<' || first == '>') && peek_byte(in) == first) {
        in->at++;
    } else if (first == '(') {
        skip_literal_string(in);
    } else if (first == '<') {
        while (peek_byte(in) >= 0 && take_byte(in) != '>')
            continue;
    } else if (first == '/' || !ends_a_word(first)) {
        while (!ends_a_word(peek_byte(in)))
            in->at++;
    }
}

cursor pdf_take_token(cursor *in)
{
    pdf_skip_space(in);
    cursor token = *in;
    if (peek_byte(in) >= 0)
        skip_token(in);
    token.end = in->at;
    return token;
}

static bool is_token(cursor token, const char *text)
{
    return cursor_left(&token) == strlen(text) && take_if(&token, slice_of(text));
}

static bool is_number(cursor token)
{
    return ascii_is_digit(peek_byte(&token));
}

/* 1 if it opens a dictionary or an array, and -1 if it closes one. */
static int nesting_of(cursor token)
{
    switch (peek_byte(&token)) {
    case '[':
        return 1;
    case ']':
        return -1;
    case '<':
        return is_token(token, "<<");
    case '>':
        return -is_token(token, ">>");
    default:
        return 0;
    }
}

static bool ends_an_object(cursor token)
{
    return cursor_left(&token) == 0 || is_token(token, "endobj") || is_token(token, "stream");
}

/* From just after a number: moves past "0 R", if that follows. */
static bool take_rest_of_reference(cursor *in)
{
    cursor ahead = *in;
    pdf_skip_space(&ahead);
    if (!is_number(ahead))
        return false;
    pdf_take_token(&ahead);
    pdf_skip_space(&ahead);
    if (!take_if(&ahead, BYTES("R")))
        return false;
    *in = ahead;
    return true;
}

cursor pdf_take_value(cursor *in)
{
    cursor value = pdf_take_token(in);
    if (is_number(value))
        take_rest_of_reference(in);
    for (int64_t depth = nesting_of(value); depth > 0;) {
        cursor token = pdf_take_token(in);
        if (ends_an_object(token)) {
            in->at = token.at;
            break;
        }
        depth += nesting_of(token);
    }
    value.end = in->at;
    return value;
}

pdf_name pdf_name_of(cursor value)
{
    pdf_name name = {0};
    if (!take_if(&value, BYTES("/")))
        return name;
    for (size_t length = 0; peek_byte(&value) >= 0; length++) {
        if (length + 1 == sizeof name.text)
            return (pdf_name){0};
        uint8_t byte = take_byte(&value);
        slice digits = byte == '#' ? cursor_peek_some(&value, 2) : slice_of("");
        if (digits.length == 2 && hex_decode(digits, &byte))
            cursor_skip(&value, 2);
        name.text[length] = (char)byte;
    }
    return name;
}

bool pdf_is_name(cursor value, const char *name)
{
    return strcmp(pdf_name_of(value).text, name) == 0;
}

bool pdf_is_dictionary(cursor value)
{
    return take_if(&value, BYTES("<<"));
}

bool pdf_is_string(cursor value)
{
    int first = peek_byte(&value);
    return first == '(' || (first == '<' && !pdf_is_dictionary(value));
}

int64_t pdf_integer(cursor value, int64_t otherwise)
{
    bool is_negative = take_if(&value, BYTES("-"));
    take_if(&value, BYTES("+"));
    if (!is_number(value))
        return otherwise;
    const int64_t largest = INT64_MAX / 16;
    int64_t number = 0;
    while (is_number(value)) {
        int digit = take_byte(&value) - '0';
        number = MIN(10 * number + digit, largest);
    }
    return is_negative ? -number : number;
}

bool pdf_is_reference(cursor value)
{
    if (!is_number(value))
        return false;
    pdf_take_token(&value);
    return take_rest_of_reference(&value);
}

cursor pdf_items(cursor value)
{
    if (!take_if(&value, BYTES("[")) || cursor_left(&value) == 0)
        return value;
    cursor last = cursor_from(value, cursor_left(&value) - 1);
    value.end -= peek_byte(&last) == ']';
    return value;
}

cursor pdf_entries(cursor dictionary)
{
    if (!take_if(&dictionary, BYTES("<<")))
        dictionary.at = dictionary.end;
    return dictionary;
}

bool pdf_take_entry(cursor *entries, pdf_name *key, cursor *value)
{
    /* Readers pass over whatever stands where a key should. */
    cursor token;
    do {
        token = pdf_take_value(entries);
        if (cursor_left(&token) == 0)
            return false;
    } while (peek_byte(&token) != '/');
    *key = pdf_name_of(token);
    *value = pdf_take_value(entries);
    return true;
}

cursor pdf_get(cursor dictionary, const char *key)
{
    cursor found = cursor_at(dictionary, 0, 0);
    cursor entries = pdf_entries(dictionary);
    pdf_name name;
    for (cursor value; pdf_take_entry(&entries, &name, &value);) {
        if (strcmp(name.text, key) == 0)
            found = value;
    }
    return found;
}

static bool is_octal_digit(int byte)
{
    return byte >= '0' && byte <= '7';
}

/* `in` is just after the backslash. */
static void put_escaped(member *m, cursor *in)
{
    static const char letters[] = "nrtbf";
    static const uint8_t meanings[] = "\n\r\t\b\f";
    uint8_t byte = take_byte(in);
    const char *letter = byte ? strchr(letters, byte) : NULL;
    if (letter) {
        member_put(m, meanings[letter - letters]);
    } else if (is_octal_digit(byte)) {
        unsigned code = byte - '0';
        for (int digits = 1; digits < 3 && is_octal_digit(peek_byte(in)); digits++)
            code = 8 * code + take_byte(in) - '0';
        member_put(m, (uint8_t)code);
    } else if (byte == '\r') { /* The string goes on in the next line. */
        take_if(in, BYTES("\n"));
    } else if (byte != '\n') {
        member_put(m, byte);
    }
}

void member_put_pdf_string(member *m, cursor string)
{
    if (take_byte(&string) == '<') {
        member_decode_hex(m, &string);
        return;
    }
    while (cursor_left(&string) > 1 && !m->is_cut_short) {
        uint8_t byte = take_byte(&string);
        if (byte == '\\')
            put_escaped(m, &string);
        else
            member_put(m, byte);
    }
}
