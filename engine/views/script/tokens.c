/* It knows less of JavaScript than a browser does, and just as much as ClamAV. */
#include "engine/views/script/script.h"

typedef struct {
    script *of;
    uint8_t *at;
    uint8_t *end;
    size_t first_token;
} reader;

static bool is_keyword(slice word)
{
    static const char *const by_length[] = {
        [2] = "do if in",
        [3] = "for int new try var",
        [4] = "byte case char else enum goto long null this true void with",
        [5] = "break catch class const false final float short super throw while",
        [6] = "delete double export import native public return static switch throws typeof",
        [7] = "boolean default extends finally package private",
        [8] = "abstract continue debugger function volatile",
        [9] = "interface protected transient",
        [10] = "implements instanceof",
        [12] = "synchronized",
    };
    const char *at = word.length < COUNT_OF(by_length) ? by_length[word.length] : NULL;
    for (; at; at = at[word.length] ? at + word.length + 1 : NULL) {
        if (*at == *word.text && memcmp(at, word.text, word.length) == 0)
            return true;
    }
    return false;
}

static bool starts_word(uint8_t byte)
{
    return ascii_is_letter(byte) || byte == '_' || byte == '$' || byte == '\\';
}

static token token_of(const reader *r, token_kind kind, const uint8_t *start, const uint8_t *end)
{
    return (token){(uint32_t)(start - r->of->text.items), (size_t)(end - start) & 0xFFFFFF,
                   (uint8_t)kind};
}

/* The one that lies `distance` before the next, or else a dropped one. */
static token earlier_token(const reader *r, size_t distance)
{
    size_t count = r->of->tokens.count;
    if (count - r->first_token < distance)
        return (token){.kind = TOKEN_DROPPED};
    return r->of->tokens.items[count - distance];
}

static bool take_one_of(reader *r, char one, char other)
{
    bool is_next = r->at < r->end && (*r->at == (uint8_t)one || *r->at == (uint8_t)other);
    r->at += is_next;
    return is_next;
}

/* A backslash ends it and is dropped, so it may be empty. But of "\u", the "u" is dropped. */
static token take_word(reader *r)
{
    uint8_t *start = r->at;
    uint8_t *out = start;
    while (r->at < r->end && (starts_word(*r->at) || ascii_is_digit(*r->at))) {
        uint8_t byte = *r->at++;
        if (byte == '\\' && !take_one_of(r, 'u', 'u'))
            break;
        *out++ = byte;
    }
    token word = token_of(r, TOKEN_NAME, start, out);
    if (is_keyword(token_text(r->of, word)))
        word.kind = TOKEN_KEYWORD;
    else if (is_sign(r->of, earlier_token(r, 1), '.'))
        word.kind = TOKEN_PROPERTY;
    return word;
}

static void skip_digits(reader *r)
{
    while (r->at < r->end && ascii_is_digit(*r->at))
        r->at++;
}

/* Only a number with a point may have an exponent. */
static token take_numeral(reader *r)
{
    uint8_t *start = r->at;
    skip_digits(r);
    if (!take_one_of(r, '.', '.'))
        return token_of(r, TOKEN_INTEGER, start, r->at);
    skip_digits(r);
    if (take_one_of(r, 'e', 'E')) {
        take_one_of(r, '+', '-');
        skip_digits(r);
    }
    return token_of(r, TOKEN_DECIMAL, start, r->at);
}

static bool take_hex(reader *r, size_t digits, uint32_t *value)
{
    *value = 0;
    for (size_t i = 0; i < digits; i++) {
        if (r->at + i >= r->end || hex_value(r->at[i]) < 0)
            return false;
        *value = *value << 4 | (uint32_t)hex_value(r->at[i]);
    }
    r->at += digits;
    return true;
}

/* Writes no more than the four digits that it came from. A NUL becomes 1. */
static uint8_t *put_utf8(uint8_t *out, uint32_t unit)
{
    return (uint8_t *)utf8_put((char *)out, (uint16_t)MAX(unit, 1));
}

/* `r` is just after a backslash. */
static uint8_t *put_escaped(reader *r, uint8_t *out)
{
    static const char letters[] = "0btnvfr";
    uint32_t value;
    uint8_t letter = *r->at++;
    if (letter == 'u' && take_hex(r, 4, &value))
        return put_utf8(out, value);
    const char *known = memchr(letters, letter, strlen(letters));
    if (letter == 'x' && take_hex(r, 2, &value))
        *out = (uint8_t)MAX(value, 1);
    else
        *out = known ? (uint8_t) "\1\b\t\n\v\f\r"[known - letters] : letter;
    return out + 1;
}

/* Even after an escaped backslash, a quote does not end the string. */
static uint8_t *end_of_string(const reader *r, uint8_t quote)
{
    uint8_t *at = r->at;
    while ((at = memchr(at, quote, (size_t)(r->end - at))) && at[-1] == '\\')
        at++;
    return at ? at : r->end;
}

/* It takes in the string before it, if only a plus sign lies between them. */
static token take_string(reader *r)
{
    uint8_t *start = r->at;
    uint8_t *out = start;
    token before = earlier_token(r, 2);
    uint8_t quote = *r->at++;
    if (before.kind == TOKEN_STRING && is_sign(r->of, earlier_token(r, 1), '+')) {
        start = r->of->text.items + before.start;
        out = start + before.length;
        r->of->tokens.count -= 2;
    }
    reader inside = {r->of, r->at, end_of_string(r, quote)};
    while (inside.at < inside.end) {
        uint8_t byte = *inside.at++;
        if (byte == '\\' && inside.at < inside.end)
            out = put_escaped(&inside, out);
        else
            *out++ = byte;
    }
    r->at = inside.end + (inside.end < r->end);
    return token_of(r, TOKEN_STRING, start, out);
}

void unescape_string(script *s, token *string)
{
    uint8_t *start = s->text.items + string->start;
    uint8_t *out = start;
    for (reader r = {s, start, start + string->length}; r.at < r.end;) {
        uint32_t value;
        reader escape = r;
        bool is_escape = take_one_of(&escape, '%', '%');
        bool is_wide = is_escape && take_one_of(&escape, 'u', 'u');
        if (!is_escape || !take_hex(&escape, is_wide ? 4 : 2, &value)) {
            *out++ = *r.at++;
            continue;
        }
        r = escape;
        if (is_wide)
            out = put_utf8(out, value);
        else
            *out++ = (uint8_t)MAX(value, 1);
    }
    string->length = (size_t)(out - start) & 0xFFFFFF;
}

/* One that starts with two slashes ends at the first white space. */
static bool skip_comment(reader *r)
{
    if (r->end - r->at < 2 || r->at[0] != '/' || (r->at[1] != '/' && r->at[1] != '*'))
        return false;
    if (r->at[1] == '/') {
        while (r->at < r->end && !ascii_is_space(*r->at))
            r->at++;
        return true;
    }
    const uint8_t *last = find_bytes(r->at + 2, (size_t)(r->end - r->at - 2), "*/");
    r->at = last ? r->at + (last - r->at) + 2 : r->end;
    return true;
}

static bool is_ignored(uint8_t byte)
{
    return byte <= ' ' || byte >= 0x7F || byte == '#' || byte == '@' || byte == '`';
}

static token take_token(reader *r)
{
    if (starts_word(*r->at))
        return take_word(r);
    if (ascii_is_digit(*r->at))
        return take_numeral(r);
    if (*r->at == '"' || *r->at == '\'')
        return take_string(r);
    r->at++;
    return token_of(r, TOKEN_SIGN, r->at - 1, r->at);
}

bool cut_into_tokens(script *s, size_t start, size_t end)
{
    reader r = {s, s->text.items + start, s->text.items + end, s->tokens.count};
    while (r.at < r.end) {
        if (is_ignored(*r.at)) {
            r.at++;
        } else if (!skip_comment(&r)) {
            token next = take_token(&r);
            if (!findings_check_memory(s->report, VECTOR_PUSH(&s->tokens, next)))
                return false;
        }
    }
    return findings_go_on(s->report, end - start);
}
