/* The `strings` of a rule, with their modifiers. */
#include "engine/loaders/yara/parser.h"

typedef enum {
    ASCII,
    WIDE,
    NOCASE,
    FULLWORD,
    PRIVATE,
    XOR,
    BASE64,
    BASE64_WIDE,
    MODIFIERS
} modifier;

static const char *const modifier_names[MODIFIERS] = {"ascii",   "wide", "nocase", "fullword",
                                                      "private", "xor",  "base64", "base64wide"};

#define BIT(which) (1U << (which))

static uint8_t parse_key(yara_parser *p)
{
    int64_t key = p->token.integer;
    if (p->token.kind != YT_INTEGER || key > UINT8_MAX)
        fail_expecting(p, "a key from 0 to 255");
    next_token(p);
    return (uint8_t)key;
}

static void parse_keys(yara_parser *p, string_modifiers *how)
{
    const char *start = p->token.text.text;
    how->last_key = UINT8_MAX;
    if (!take_token(p, "("))
        return;
    how->first_key = parse_key(p);
    how->last_key = take_token(p, "-") ? parse_key(p) : how->first_key;
    if (how->first_key > how->last_key)
        fail_at(p, start, "the keys of xor go backwards");
    expect_token(p, ")");
}

static void parse_alphabet(yara_parser *p, string_modifiers *how)
{
    const char *start = p->token.text.text;
    slice alphabet = slice_of("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/");
    if (take_token(p, "(")) {
        alphabet = expect_quoted(p, "an alphabet in quotes");
        expect_token(p, ")");
    }
    if (alphabet.length != sizeof how->alphabet)
        fail_at(p, start, "a base64 alphabet needs 64 characters");
    else if ((how->base64 || how->base64_wide) &&
             memcmp(how->alphabet, alphabet.text, alphabet.length) != 0)
        fail_at(p, start, "base64 and base64wide need the same alphabet");
    else
        memcpy(how->alphabet, alphabet.text, alphabet.length);
}

static void check_combination(yara_parser *p, const char *at, modifier added, unsigned before)
{
    const unsigned base64 = BIT(BASE64) | BIT(BASE64_WIDE);
    const unsigned not_encoded = BIT(NOCASE) | BIT(FULLWORD) | BIT(XOR);
    const unsigned clashes[MODIFIERS] = {[NOCASE] = base64 | BIT(XOR),
                                         [FULLWORD] = base64,
                                         [XOR] = base64 | BIT(NOCASE),
                                         [BASE64] = not_encoded,
                                         [BASE64_WIDE] = not_encoded};
    if (before & BIT(added))
        fail_at(p, at, "%s is given twice", modifier_names[added]);
    else if (before & clashes[added])
        fail_at(p, at, "%s does not go with %s", modifier_names[added],
                modifier_names[__builtin_ctz(before & clashes[added])]);
}

/* Returns those that were given. */
static unsigned parse_modifiers(yara_parser *p, unsigned allowed, string_modifiers *how)
{
    unsigned given = 0;
    while (p->token.kind == YT_WORD) {
        const char *start = p->token.text.text;
        modifier which = 0;
        while (which < MODIFIERS && !is_at(p, modifier_names[which]))
            which++;
        if (which == MODIFIERS)
            break;
        if (!(allowed & BIT(which)))
            fail_at(p, start, "%s does not go with this kind of string", modifier_names[which]);
        check_combination(p, start, which, given);
        given |= BIT(which);
        next_token(p);
        if (which == XOR)
            parse_keys(p, how);
        else if (which >= BASE64)
            parse_alphabet(p, how);
        how->base64 = given & BIT(BASE64);
        how->base64_wide = given & BIT(BASE64_WIDE);
    }
    how->nocase = given & BIT(NOCASE);
    how->flags =
        (given & BIT(WIDE) ? STRING_WIDE : 0) | (given & BIT(FULLWORD) ? STRING_FULLWORD : 0);
    if (!(given & BIT(WIDE)) || (given & BIT(ASCII)))
        how->flags |= STRING_NARROW;
    return given;
}

static uint64_t key_of(slice written, const string_modifiers *how)
{
    uint32_t facts[] = {how->flags,    how->nocase, how->first_key,
                        how->last_key, how->base64, how->base64_wide};
    uint64_t key = hash_bytes(written.text, written.length, hash_bytes(facts, sizeof facts, 0));
    return how->base64 || how->base64_wide ? hash_bytes(how->alphabet, sizeof how->alphabet, key)
                                           : key;
}

/* `hex` is only used if the token is its opening brace. */
static uint32_t write_string(yara_parser *p, yara_token value, regex_node hex,
                             const string_modifiers *how)
{
    uint32_t string = 0;
    problem why = {0};
    buffer *decoded = &p->shared->decoded;
    bool is_written = false;
    if (value.kind != YT_TEXT) {
        regex_node root =
            value.kind == YT_REGEX ? parse_regex(p, value.text, how->nocase, true) : hex;
        is_written = check_memory(p, true) && !p->failed_at &&
                     write_regex_string(&p->shared->tree, root, how, &string, &why);
    } else if (check_memory(p, decode_text(value.text, decoded))) {
        slice text = {(const char *)decoded->items, decoded->count};
        is_written = text.length ? write_text_string(p->b, text, how, &string, &why)
                                 : FAIL(&why, "the string is empty");
    }
    if (check_memory(p, true) && !is_written)
        fail_at(p, value.text.text, "%s", why.message);
    return string;
}

static void parse_value(yara_parser *p, yara_use *use)
{
    yara_token value = p->token;
    regex_node hex = {0};
    unsigned allowed = value.kind == YT_TEXT    ? BIT(MODIFIERS) - 1
                       : value.kind == YT_REGEX ? BIT(XOR) - 1
                                                : BIT(PRIVATE);
    if (value.kind == YT_TEXT || value.kind == YT_REGEX) {
        next_token(p);
    } else if (is_at(p, "{")) {
        hex = parse_hex(p);
        value.text.length = p->failed_at ? 0 : (size_t)(p->token.text.text - value.text.text);
    } else {
        fail_expecting(p, "a text, a hex string or a regular expression");
    }
    string_modifiers how = {0};
    use->is_private = parse_modifiers(p, allowed, &how) & BIT(PRIVATE);
    if (p->failed_at)
        return;
    how.nocase |= value.kind == YT_REGEX && regex_ignores_case(value.text);
    uint64_t key = key_of(value.text, &how);
    const uint64_t *known = map_find(&p->shared->strings, key);
    use->string = known ? (uint32_t)*known : write_string(p, value, hex, &how);
    if (!known && !p->failed_at)
        check_memory(p, map_put(&p->shared->strings, key, use->string));
}

void parse_strings(yara_parser *p)
{
    do {
        slice name = p->token.text;
        if (p->token.kind != YT_STRING || name.text[0] != '$' ||
            name.text[name.length - 1] == '*') {
            fail_expecting(p, "a string's name, such as $a");
            return;
        }
        uint64_t key = hash_bytes(name.text + 1, name.length - 1, 0);
        if (name.length > 1 && map_find(&p->strings_by_name, key))
            fail_at(p, name.text, "there is already a string %.*s", SLICE_ARGS(name));
        if (p->strings.count == YARA_MAX_STRINGS)
            fail_at(p, name.text, "a rule may have at most %d strings", YARA_MAX_STRINGS);
        next_token(p);
        expect_token(p, "=");
        declared_string added = {name, {shared_text(p, name), .is_placed = true}};
        parse_value(p, &added.use);
        if (!p->failed_at)
            check_memory(p, map_put(&p->strings_by_name, key, p->strings.count) &&
                                VECTOR_PUSH(&p->strings, added));
    } while (p->token.kind == YT_STRING);
}
