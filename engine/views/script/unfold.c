/* Undoes the commonest ways of hiding code in a string, without running anything. */
#include "engine/views/script/script.h"

enum { DEEPEST_UNFOLDING = 16, LONGEST_PACKER = 512 };

/* The tokens that are still to be looked at. */
typedef struct {
    script *of;
    size_t at;
    size_t end;
} token_reader;

static token next_token(const token_reader *r)
{
    return r->at < r->end ? r->of->tokens.items[r->at] : (token){.kind = TOKEN_DROPPED};
}

static bool take_kind(token_reader *r, token_kind kind, token *taken)
{
    *taken = next_token(r);
    r->at += taken->kind == kind;
    return taken->kind == kind;
}

static bool take_sign(token_reader *r, char sign)
{
    bool is_next = is_sign(r->of, next_token(r), sign);
    r->at += is_next;
    return is_next;
}

static bool take_name(token_reader *r, const char *name)
{
    token taken;
    return take_kind(r, TOKEN_NAME, &taken) && slice_is(token_text(r->of, taken), name);
}

/* Such as eval("text". */
static bool take_start_of_call(token_reader *r, const char *name, token *argument)
{
    token_reader call = *r;
    bool is_it =
        take_name(&call, name) && take_sign(&call, '(') && take_kind(&call, TOKEN_STRING, argument);
    if (is_it)
        *r = call;
    return is_it;
}

/* The whole of it, with any semicolon. */
static bool take_call(token_reader *r, const char *name, token *argument)
{
    token_reader call = *r;
    if (!take_start_of_call(&call, name, argument) || !take_sign(&call, ')'))
        return false;
    take_sign(&call, ';');
    *r = call;
    return true;
}

size_t fold_unescapes(script *s)
{
    size_t kept = 0;
    for (token_reader r = {s, 0, s->tokens.count}; r.at < r.end; kept++) {
        token next;
        if (next_token(&r).kind == TOKEN_NAME && take_start_of_call(&r, "unescape", &next))
            unescape_string(s, &next);
        else
            next = s->tokens.items[r.at];
        r.at++; /* Whatever follows the string is taken for the closing parenthesis. */
        s->tokens.items[kept] = next;
    }
    return s->tokens.count = kept;
}

/* Gives the token that stands for this code. */
static bool read_code(script *s, token code, unsigned depth, token *unfolded)
{
    size_t first = s->tokens.count;
    if (!cut_into_tokens(s, code.start, code.start + (size_t)code.length) ||
        !declare_names(s, first))
        return false;
    size_t end = s->tokens.count;
    *unfolded = (token){(uint32_t)first, (end - first) & 0xFFFFFF, TOKEN_UNFOLDED};
    return unfold_code(s, first, end, depth + 1);
}

static void drop_tokens(script *s, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++)
        s->tokens.items[i].kind = TOKEN_DROPPED;
}

static bool replace_by_code(script *s, size_t first, size_t end, token code, unsigned depth)
{
    token unfolded;
    drop_tokens(s, first, end);
    if (!read_code(s, code, depth, &unfolded))
        return false;
    s->tokens.items[first] = unfolded;
    return true;
}

/* The argument of dF() is escaped text, shifted up by the digit at its end and escaped again. */
static bool postpone_shifted_code(script *s, token code, unsigned depth)
{
    uint8_t *text = s->text.items + code.start;
    if (code.length == 0)
        return true;
    uint8_t shift = (uint8_t)(text[--code.length] - '0');
    unescape_string(s, &code);
    for (size_t i = 0; i < code.length; i++)
        text[i] -= shift;
    unescape_string(s, &code);
    token unfolded;
    return read_code(s, code, depth, &unfolded) &&
           findings_check_memory(s->report, VECTOR_PUSH(&s->postponed, unfolded));
}

/* In ('0 1=2',10,3,'var|x|5'.split('|'),0,{}), the code has numbers in base 10 for the words. */
typedef struct {
    token code;
    uint64_t base;
    token words;
    size_t first_argument;
} packed_code;

static bool take_packer_heading(token_reader *r)
{
    token taken;
    if (!take_kind(r, TOKEN_FUNCTION, &taken) || !take_sign(r, '('))
        return false;
    for (const char *letter = "packe"; *letter; letter++) {
        if (!take_name(r, (char[]){*letter, '\0'}) || !take_sign(r, ','))
            return false;
    }
    token_reader other = *r;
    return take_name(&other, "d") || take_name(r, "r");
}

static bool skip_function_body(token_reader *r)
{
    size_t last = MIN(r->end, r->at + LONGEST_PACKER);
    for (size_t depth = 1; depth; r->at++) {
        if (r->at == last)
            return false;
        depth += next_token(r).kind == TOKEN_FUNCTION;
        depth -= next_token(r).kind == TOKEN_FUNCTION_END;
    }
    return true;
}

/* Leaves `r` after the "{}" that is the last argument. */
static bool take_packer(token_reader *r, packed_code *packed)
{
    token base;
    token count;
    if (!take_packer_heading(r) || !skip_function_body(r))
        return false;
    take_sign(r, ')');
    packed->first_argument = r->at + 1;
    bool has_arguments = take_sign(r, '(') && take_kind(r, TOKEN_STRING, &packed->code) &&
                         take_sign(r, ',') && take_kind(r, TOKEN_INTEGER, &base) &&
                         take_sign(r, ',') && take_kind(r, TOKEN_INTEGER, &count) &&
                         take_sign(r, ',') && take_kind(r, TOKEN_STRING, &packed->words);
    if (!has_arguments || !slice_to_number(token_text(r->of, base), &packed->base))
        return false;
    for (size_t last = MIN(r->end, r->at + strlen(".s(s),0,{")); r->at < last; r->at++) {
        if (take_sign(r, '{'))
            return take_sign(r, '}');
    }
    return false;
}

typedef VECTOR(token) word_list;

static bool list_words(const script *s, token all, word_list *words)
{
    slice word;
    slice rest = token_text(s, all);
    for (bool has_more = true; has_more;) {
        has_more = slice_cut(rest, '|', &word, &rest);
        uint32_t start = (uint32_t)((const uint8_t *)word.text - s->text.items);
        if (!VECTOR_PUSH(words, (token){start, word.length & 0xFFFFFF}))
            return false;
    }
    return true;
}

/* The digits are 0 to 9, a to z, and A to Z. */
static unsigned digit_value(uint8_t digit)
{
    if (ascii_is_digit(digit))
        return digit - (unsigned)'0';
    return digit >= 'a' ? digit - 'a' + 10U : digit - 'A' + 36U;
}

/* Takes a number and gives its word, or else takes and gives one byte. */
static token take_packed_word(const script *s, token *code, uint64_t base, const word_list *words)
{
    const uint8_t *text = s->text.items + code->start;
    size_t length = 0;
    uint64_t number = 0;
    while (length < code->length && ascii_is_alnum(text[length]))
        number = number * base + digit_value(text[length++]);
    token taken = {code->start, MAX(length, 1) & 0xFFFFFF};
    code->start += taken.length;
    code->length -= taken.length;
    bool has_word = length && number < words->count && words->items[number].length;
    return has_word ? words->items[number] : taken;
}

/* Appends to the text. A few short numbers for one long word could make it very long. */
static bool unpack_words(script *s, packed_code packed, token *code)
{
    word_list words = {0};
    size_t start = s->text.count;
    bool had_memory = list_words(s, packed.words, &words);
    while (had_memory && packed.code.length) {
        token word = take_packed_word(s, &packed.code, packed.base, &words);
        if (s->text.count + word.length > s->longest_text) {
            findings_miss(s->report, SIGSIFT_CAUSE_WORK_LIMIT,
                          "work limit reached: a packed script is too long");
            break;
        }
        had_memory = VECTOR_RESERVE(&s->text, word.length) &&
                     buffer_append(&s->text, s->text.items + word.start, word.length);
    }
    VECTOR_FREE(&words);
    *code = (token){(uint32_t)start, (s->text.count - start) & 0xFFFFFF};
    return findings_check_memory(s->report, had_memory);
}

/* Moves on by at least one token. */
static bool unfold_next(token_reader *r, unsigned depth)
{
    script *s = r->of;
    size_t first = r->at;
    token code;
    if (take_call(r, "eval", &code))
        return replace_by_code(s, first, r->at, code, depth);
    if (take_call(r, "dF", &code)) {
        drop_tokens(s, first, r->at);
        return postpone_shifted_code(s, code, depth);
    }
    packed_code packed;
    if (take_packer(r, &packed))
        return unpack_words(s, packed, &code) &&
               replace_by_code(s, packed.first_argument, r->at, code, depth);
    r->at = first + 1;
    return true;
}

bool unfold_code(script *s, size_t first, size_t end, unsigned depth)
{
    for (token_reader r = {s, first, end}; r.at < end && depth < DEEPEST_UNFOLDING;) {
        token_kind kind = next_token(&r).kind;
        if (kind != TOKEN_NAME && kind != TOKEN_FUNCTION)
            r.at++;
        else if (!unfold_next(&r, depth))
            return false;
    }
    return true;
}
