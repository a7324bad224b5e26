/* One rule: its name, tags, meta, strings and condition. */
#include "engine/loaders/yara/parser.h"

static void add_label(yara_parser *p, label_kind kind, slice key, int64_t value)
{
    yara_label added = {kind, shared_text(p, key), value};
    (void)BUILDER_ADD(p->b, yara_labels, added);
    p->rule.label_count += check_memory(p, true);
}

static void parse_tags(yara_parser *p)
{
    map seen = {0};
    do {
        slice tag = expect_name(p, "a tag");
        uint64_t key = hash_bytes(tag.text, tag.length, 0);
        if (map_find(&seen, key))
            fail_at(p, tag.text, "the tag %.*s is given twice", SLICE_ARGS(tag));
        check_memory(p, map_put(&seen, key, 0));
        add_label(p, LABEL_TAG, tag, 0);
    } while (p->token.kind == YT_WORD);
    map_free(&seen);
}

static void parse_meta(yara_parser *p)
{
    slice key = expect_name(p, "a name in meta");
    expect_token(p, "=");
    if (p->token.kind == YT_TEXT) {
        uint32_t text = shared_text(p, expect_quoted(p, ""));
        add_label(p, LABEL_TEXT, key, text);
        if (slice_is(key, "description"))
            p->rule.description = text;
        return;
    }
    bool is_negative = take_token(p, "-");
    if (p->token.kind == YT_INTEGER)
        add_label(p, LABEL_INTEGER, key, is_negative ? -p->token.integer : p->token.integer);
    else if (!is_negative && (is_at(p, "true") || is_at(p, "false")))
        add_label(p, LABEL_BOOLEAN, key, is_at(p, "true"));
    else
        fail_expecting(p, "a text, an integer, true or false");
    next_token(p);
}

static void check_rule_name(yara_parser *p, slice name)
{
    if (is_keyword(name) || is_variable_name(p, name))
        fail_at(p, name.text, "the name is that of a keyword or a variable");
    if (map_find(&p->rules_by_name, hash_bytes(name.text, name.length, 0)))
        fail_at(p, name.text, "there is already a rule of this name");
    for (size_t i = 0; i < p->wildcards.count; i++) {
        const char *prefix = (const char *)p->b->strings.items + p->wildcards.items[i];
        if (slice_starts_with(name, prefix))
            fail_at(p, name.text, "it must come before the rule that has the set %s*", prefix);
    }
}

static void store_strings(yara_parser *p)
{
    for (size_t i = 0; i < p->strings.count; i++) {
        const declared_string *d = &p->strings.items[i];
        if (!d->is_referred_to && !slice_starts_with(d->name, "$_"))
            fail_at(p, d->name.text, "the condition never uses %.*s", SLICE_ARGS(d->name));
    }
    p->rule.first_use = (uint32_t)p->b->yara_uses.count;
    for (size_t i = 0; i < p->strings.count && !p->failed_at; i++) {
        yara_use use = p->strings.items[i].use;
        use.offset = p->strings.items[i].is_asked_about ? use.offset : -1;
        (void)BUILDER_ADD(p->b, yara_uses, use);
        p->rule.use_count += check_memory(p, true);
    }
}

static void parse_body(yara_parser *p)
{
    if (take_token(p, "meta")) {
        expect_token(p, ":");
        do
            parse_meta(p);
        while (p->token.kind == YT_WORD && !is_at(p, "strings") && !is_at(p, "condition"));
    }
    if (take_token(p, "strings")) {
        expect_token(p, ":");
        parse_strings(p);
    }
    expect_token(p, "condition");
    expect_token(p, ":");
    yara_expression condition = parse_condition(p);
    if (!is_at(p, "}"))
        fail_expecting(p, "\"and\", \"or\" or the rule's closing brace");
    store_strings(p);
    if (!p->failed_at)
        p->rule.condition = BUILDER_ADD(p->b, expressions, condition);
    next_token(p);
}

void parse_rule(yara_parser *p)
{
    for (; is_at(p, "private") || is_at(p, "global"); next_token(p))
        p->rule.flags |= is_at(p, "private") ? RULE_PRIVATE : RULE_GLOBAL;
    if (!take_token(p, "rule"))
        fail_expecting(p, "a rule, an import or an include");
    p->rule_name = expect_name(p, "the rule's name");
    p->rule.name = builder_add_string(p->b, p->rule_name);
    check_rule_name(p, p->rule_name);
    p->rule.first_label = (uint32_t)p->b->yara_labels.count;
    if (take_token(p, ":"))
        parse_tags(p);
    expect_token(p, "{");
    parse_body(p);
    p->strings.count = 0;
    map_free(&p->strings_by_name);
}
