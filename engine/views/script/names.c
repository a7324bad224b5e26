/*
 * Obfuscators choose names at random, so the view numbers them in the order of their declarations.
 * Signatures hold those numbers. So this must take for a declaration just what ClamAV does, even
 * where a browser would not: the `d` in `var b = f(c, d)` is one, and within a function's braces
 * a comma never leads to another.
 */
#include "engine/views/script/script.h"

/* Looking through every scope of a deep nest for every name would take quadratic time. */
enum { MOST_SCOPES_SEARCHED = 64 };

static uint64_t key_of(uint64_t name_hash, uint32_t in_scope)
{
    return (name_hash + in_scope * 0x9E3779B97F4A7C15) | 1;
}

bool number_of_name(const script *s, uint32_t in_scope, slice name, uint32_t *number)
{
    uint64_t hash = hash_bytes(name.text, name.length, 0);
    for (int i = 0; i < MOST_SCOPES_SEARCHED; i++, in_scope = s->scopes.items[in_scope].outer) {
        const uint64_t *found = map_find(&s->numbers, key_of(hash, in_scope));
        if (found)
            *number = (uint32_t)*found;
        if (found || in_scope == 0)
            return found != NULL;
    }
    return false;
}

static bool note_name(script *s, scope *now, slice name)
{
    if (now->expects == EXPECTING_FUNCTION_NAME) {
        now->expects = EXPECTING_PARAMETER_LIST;
    } else if (now->expects == EXPECTING_VARIABLE || now->expects == EXPECTING_PARAMETER) {
        now->expects = EXPECTING_VALUE;
        now->open_brackets = 0;
    } else {
        return true;
    }
    uint64_t key = key_of(hash_bytes(name.text, name.length, 0), s->current_scope);
    return map_put(&s->numbers, key, s->declarations++);
}

static bool note_keyword(script *s, scope *now, token *word)
{
    if (slice_is(token_text(s, *word), "var"))
        now->expects = EXPECTING_VARIABLE;
    if (!slice_is(token_text(s, *word), "function"))
        return true;
    scope inner = {s->current_scope, .expects = EXPECTING_FUNCTION_NAME};
    s->current_scope = (uint32_t)s->scopes.count;
    *word = (token){s->current_scope, 0, TOKEN_FUNCTION};
    return VECTOR_PUSH(&s->scopes, inner);
}

static void note_sign(script *s, scope *now, token *sign)
{
    bool is_in_heading = now->expects >= EXPECTING_FUNCTION_NAME;
    bool is_outermost = now->open_braces == 0 && now->open_brackets == 0;
    switch (s->text.items[sign->start]) {
    case '(':
        now->expects = is_in_heading ? EXPECTING_PARAMETER : now->expects;
        break;
    case ')':
        now->expects = now->expects == EXPECTING_PARAMETER_LIST ? EXPECTING_USE : now->expects;
        break;
    case '{':
        now->expects = is_in_heading ? EXPECTING_USE : now->expects;
        now->open_braces++;
        break;
    case '}':
        now->open_braces -= now->open_braces > 0;
        if (now->open_braces == 0 && s->current_scope != 0) {
            sign->kind = TOKEN_FUNCTION_END;
            s->current_scope = now->outer;
        }
        break;
    case '[':
        now->open_brackets++;
        break;
    case ']':
        now->open_brackets -= now->open_brackets > 0;
        break;
    case ',':
        if (is_outermost && now->expects == EXPECTING_VALUE)
            now->expects = EXPECTING_VARIABLE;
        break;
    case ';':
        now->expects = is_outermost ? EXPECTING_USE : now->expects;
        break;
    default:
        break;
    }
}

bool declare_names(script *s, size_t first)
{
    bool had_memory = s->scopes.count || VECTOR_PUSH(&s->scopes, (scope){0});
    for (size_t i = first; had_memory && i < s->tokens.count; i++) {
        token *next = &s->tokens.items[i];
        scope *now = &s->scopes.items[s->current_scope];
        if (next->kind == TOKEN_SIGN)
            note_sign(s, now, next);
        else if (next->kind == TOKEN_NAME)
            had_memory = note_name(s, now, token_text(s, *next));
        else if (next->kind == TOKEN_KEYWORD)
            had_memory = note_keyword(s, now, next);
    }
    return findings_check_memory(s->report, had_memory);
}
