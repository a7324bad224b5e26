/*
 * A compiled script is a count of lines, and then tokens. They are written with a space after each,
 * and numbers in hex:
 *
 *     LOCAL $N = FILEGETSIZE ( $PATH ) - 0x00000001
 */
#include <stdio.h>

#include "engine/unpack/programs/autoit.h"

enum {
    KEYWORD_NUMBER = 0x00,
    FUNCTION_NUMBER = 0x01,
    INTEGER = 0x05,
    LONG_INTEGER = 0x10,
    FRACTION = 0x20,
    FIRST_TEXT = 0x30,
    FIRST_OPERATOR = 0x40,
    END_OF_LINE = 0x7F,
};

static const struct {
    const char *before, *after;
} around_text[] = {
    {"", " "},     /* A keyword. */
    {"", " "},     /* A function of the language. */
    {"@", " "},    /* A macro. */
    {"$", " "},    /* A variable. */
    {"", ""},      /* A function of the script. */
    {".", " "},    /* A property. */
    {"\"", "\" "}, /* A string. */
    {"", " "},     /* A directive. */
};

static const char *const operators[] = {",",  "=",  ">",  "<",  "<>", ">=", "<=", "(",  ")",
                                        "+",  "-",  "/",  "*",  "&",  "[",  "]",  "==", "^",
                                        "+=", "-=", "/=", "*=", "&=", "?",  ":"};

static void put_text(member *m, const char *text)
{
    while (*text)
        member_put(m, (uint8_t)*text++);
}

static bool put_word(member *m, const char *word)
{
    put_text(m, word ? word : "");
    member_put(m, ' ');
    return word != NULL;
}

/* It is UTF-16, and each unit is masked with the length. */
static void put_masked_text(member *m, cursor *in)
{
    uint32_t length = take_le32(in);
    for (uint32_t i = 0; i < length && !in->has_failed; i++) {
        char bytes[4] = "";
        utf8_put(bytes, (uint16_t)(take_le16(in) ^ length));
        put_text(m, bytes);
    }
}

static bool put_number(member *m, cursor *in, unsigned token)
{
    char digits[32];
    uint64_t bits = token == INTEGER ? take_le32(in) : take_le64(in);
    double fraction;
    memcpy(&fraction, &bits, sizeof fraction);
    if (token == FRACTION)
        snprintf(digits, sizeof digits, "%g", fraction);
    else
        snprintf(digits, sizeof digits, "0x%0*lx", token == INTEGER ? 8 : 16, bits);
    return put_word(m, digits);
}

static bool put_token(member *m, cursor *in, unsigned token)
{
    if (token == KEYWORD_NUMBER)
        return put_word(m, autoit_keyword(take_le32(in)));
    if (token == FUNCTION_NUMBER)
        return put_word(m, autoit_function(take_le32(in)));
    if (token == INTEGER || token == LONG_INTEGER || token == FRACTION)
        return put_number(m, in, token);
    if (token - FIRST_OPERATOR < COUNT_OF(operators))
        return put_word(m, operators[token - FIRST_OPERATOR]);
    if (token - FIRST_TEXT >= COUNT_OF(around_text))
        return false;
    put_text(m, around_text[token - FIRST_TEXT].before);
    put_masked_text(m, in);
    put_text(m, around_text[token - FIRST_TEXT].after);
    return true;
}

bool write_autoit_source(member *m, cursor tokens)
{
    for (uint32_t lines = take_le32(&tokens); lines > 0 && !m->is_cut_short;) {
        unsigned token = take_byte(&tokens);
        if (tokens.has_failed || (token != END_OF_LINE && !put_token(m, &tokens, token)))
            return false;
        if (token == END_OF_LINE) {
            member_put(m, '\n');
            lines--;
        }
    }
    return true;
}
