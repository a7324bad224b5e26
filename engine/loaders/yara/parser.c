#include "engine/loaders/yara/parser.h"

#include <stdarg.h>
#include <stdio.h>

slice text_from(const yara_parser *p, const char *at)
{
    return slice_from(p->source->whole, (size_t)(at - p->source->whole.text));
}

void go_to(yara_parser *p, const char *at)
{
    if (!p->failed_at)
        p->token = first_token(text_from(p, at));
}

void next_token(yara_parser *p)
{
    go_to(p, p->token.text.text + p->token.text.length);
}

yara_token token_after(const yara_parser *p, yara_token before)
{
    return first_token(text_from(p, before.text.text + before.text.length));
}

void fail_at(yara_parser *p, const char *at, const char *format, ...)
{
    if (p->failed_at)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(p->why.message, sizeof p->why.message, format, arguments);
    va_end(arguments);
    p->failed_at = at;
    p->resume_at = p->token.text.text;
    p->token = (yara_token){YT_END, {at, 0}};
}

void fail_expecting(yara_parser *p, const char *what)
{
    slice found = p->token.text;
    if (p->token.kind == YT_MISTAKE)
        fail_at(p, found.text, "%s", p->token.mistake);
    else if (p->token.kind == YT_END)
        fail_at(p, found.text, "expected %s, but the file ends", what);
    else if (p->rule_name.length)
        fail_at(p, found.text, "expected %s, not %.*s", what, SLICE_ARGS(found));
    else /* An include can name any file, whose words must not reach the log. */
        fail_at(p, found.text, "expected %s", what);
}

bool check_memory(yara_parser *p, bool had_memory)
{
    if (builder_check(p->b, had_memory) && !p->b->out_of_memory)
        return true;
    fail_at(p, p->token.text.text, "out of memory");
    return false;
}

void expect_token(yara_parser *p, const char *word_or_sign)
{
    if (take_token(p, word_or_sign))
        return;
    char quoted[32];
    snprintf(quoted, sizeof quoted, "\"%s\"", word_or_sign);
    fail_expecting(p, quoted);
}

slice expect_name(yara_parser *p, const char *what)
{
    if (p->token.kind != YT_WORD)
        fail_expecting(p, what);
    slice name = p->token.text;
    next_token(p);
    return name;
}

slice expect_quoted(yara_parser *p, const char *what)
{
    buffer *decoded = &p->shared->decoded;
    if (p->token.kind != YT_TEXT)
        fail_expecting(p, what);
    if (p->failed_at || !check_memory(p, decode_text(p->token.text, decoded)))
        return slice_of("");
    next_token(p);
    return (slice){(const char *)decoded->items, decoded->count};
}

bool enter_nesting(yara_parser *p, const char *at)
{
    if (++p->nesting > YARA_MAX_NESTING)
        fail_at(p, at, "this is nested more than %d deep", YARA_MAX_NESTING);
    return !p->failed_at;
}

void leave_nesting(yara_parser *p)
{
    p->nesting--;
}

uint32_t shared_text(yara_parser *p, slice text)
{
    uint64_t key = hash_bytes(text.text, text.length, 0);
    const uint64_t *known = map_find(&p->shared->texts, key);
    if (known)
        return (uint32_t)*known;
    uint32_t added = builder_add_string(p->b, text);
    check_memory(p, map_put(&p->shared->texts, key, added));
    return added;
}
