/* A file of rules: its statements, its includes, and going on after a mistake. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "base/io.h"
#include "engine/loaders/yara/parser.h"

#define LARGEST_INCLUDE (2 * GIB)

static const char *text_at(const yara_parser *p, uint32_t offset)
{
    return (const char *)p->b->strings.items + offset;
}

static unsigned line_of(source_text *source, const char *at)
{
    for (; source->counted_until > at; source->counted_until--)
        source->line -= source->counted_until[-1] == '\n';
    for (const char *end;
         (end = memchr(source->counted_until, '\n', (size_t)(at - source->counted_until)));) {
        source->counted_until = end + 1;
        source->line++;
    }
    source->counted_until = at;
    return source->line;
}

/* In characters. A line that is longer than anyone would count along has none. */
static unsigned column_of(const source_text *source, const char *at)
{
    enum { LONGEST = 100000 };
    unsigned column = 1;
    for (; at > source->whole.text && at[-1] != '\n' && column < LONGEST; at--)
        column += (at[-1] & 0xC0) != 0x80;
    return column < LONGEST ? column : 0;
}

static void skip_rule(yara_parser *p, yara_rule *rule, const char *reason, const problem *why)
{
    buffer located = {0};
    builder_check(p->b, buffer_printf(&located, "%s:%u:%u: %s", text_at(p, rule->path), why->line,
                                      why->column, why->message));
    *rule = (yara_rule){rule->flags & ~(uint32_t)RULE_REPORTED, rule->name, .file = rule->file,
                        rule->path, rule->line};
    rule->problem = builder_add_string(p->b, slice_of(buffer_text(&located)));
    VECTOR_FREE(&located);
    builder_count_skipped(p->b, reason);
    char *own_path = p->b->path;
    p->b->path = (char *)text_at(p, rule->path);
    if (rule->name)
        builder_report(p->b, SIGSIFT_WARNING, why->line, why->column, "rule %s skipped: %s",
                       text_at(p, rule->name), why->message);
    else
        builder_report(p->b, SIGSIFT_WARNING, why->line, why->column, "skipped: %s", why->message);
    p->b->path = own_path;
}

static bool starts_statement(const yara_parser *p, yara_token first)
{
    yara_token second = token_after(p, first);
    if (slice_is(first.text, "import") || slice_is(first.text, "include"))
        return second.kind == YT_TEXT;
    if (slice_is(first.text, "private") || slice_is(first.text, "global"))
        return list_has_word("private global rule", second.text);
    return slice_is(first.text, "rule") && second.kind == YT_WORD;
}

/* Goes by tokens, so that a rule within a comment or a text stays there. */
static void find_next_statement(yara_parser *p, const char *failed_statement)
{
    p->failed_at = NULL;
    go_to(p, p->resume_at);
    if (p->token.text.text == failed_statement)
        next_token(p);
    while (p->token.kind != YT_END &&
           !(p->token.kind == YT_WORD && starts_statement(p, p->token))) {
        /* A comment that never ends may hide rules, which is a loss of its own. */
        if (p->token.kind == YT_MISTAKE && slice_starts_with(p->token.text, "/*"))
            return;
        next_token(p);
    }
}

static void parse_text(yara_parser *p, source_text *source, buffer *text);

static uint64_t identity_of(const struct stat *status)
{
    return hash_bytes(&status->st_ino, sizeof status->st_ino, status->st_dev);
}

/* Returns what is wrong, or NULL. */
static const char *read_included(yara_parser *p, source_text *included, buffer *text)
{
    errno = 0;
    yara_include noted = {sigsift_sources_stamp(&included->path, 1), included->stored_path};
    check_memory(p, errno != ENOMEM);
    if (!map_find(&p->shared->included, (uint64_t)noted.path + 1)) {
        check_memory(p, map_put(&p->shared->included, (uint64_t)noted.path + 1, 0));
        (void)BUILDER_ADD(p->b, yara_includes, noted);
    }
    struct stat status;
    if (stat(included->path, &status) != 0)
        return strerror(errno);
    if (!S_ISREG(status.st_mode))
        return "it is not a regular file";
    /* A second time, its rules would only clash with themselves. This also ends any circle. */
    if (map_find(&p->files, identity_of(&status)))
        return NULL;
    check_memory(p, map_put(&p->files, identity_of(&status), 0));
    if (p->include_depth == YARA_MAX_INCLUDE_DEPTH)
        return "includes are nested too deep";
    if (read_file(included->path, LARGEST_INCLUDE, text))
        return NULL;
    check_memory(p, errno != ENOMEM);
    return strerror(errno);
}

static void parse_include(yara_parser *p)
{
    slice name = p->token.text;
    if (p->token.kind != YT_TEXT) {
        fail_expecting(p, "a file's name in quotes");
        return;
    }
    const char *own = p->source->path;
    const char *slash = name.text[1] == '/' ? NULL : strrchr(own, '/');
    buffer path = {0};
    buffer text = {0};
    if (check_memory(p, buffer_printf(&path, "%.*s%.*s", slash ? (int)(slash + 1 - own) : 0, own,
                                      (int)name.length - 2, name.text + 1))) {
        source_text included = {buffer_text(&path), shared_text(p, slice_of(buffer_text(&path)))};
        const char *fault = read_included(p, &included, &text);
        if (fault) {
            fail_at(p, name.text, "cannot include %.*s: %s", SLICE_ARGS(name), fault);
        } else {
            p->include_depth++;
            parse_text(p, &included, &text);
            p->include_depth--;
            p->rule = (yara_rule){0};
            go_to(p, name.text + name.length);
        }
    }
    VECTOR_FREE(&path);
    VECTOR_FREE(&text);
}

static yara_rule rule_at(const yara_parser *p, unsigned line)
{
    return (yara_rule){.file = (uint32_t)p->b->files.count - 1, p->source->stored_path, line};
}

static void parse_statement(yara_parser *p)
{
    const char *start = p->token.text.text;
    p->rule = rule_at(p, line_of(p->source, start));
    p->rule_name = slice_of("");
    p->skip_reason = DOES_NOT_COMPILE;
    p->nesting = p->loops = 0;
    p->pending.count = 0;
    if (take_token(p, "import"))
        parse_import(p);
    else if (take_token(p, "include"))
        parse_include(p);
    else
        parse_rule(p);
    if (p->b->out_of_memory)
        return;
    if (p->failed_at) {
        p->why.line = line_of(p->source, p->failed_at);
        p->why.column = column_of(p->source, p->failed_at);
        skip_rule(p, &p->rule, p->skip_reason, &p->why);
        find_next_statement(p, start);
    }
    if (!p->rule.name && !p->rule.problem)
        return;
    uint32_t index = BUILDER_ADD(p->b, yara_rules, p->rule);
    uint64_t key = hash_bytes(p->rule_name.text, p->rule_name.length, 0);
    if (p->rule.name && !map_find(&p->rules_by_name, key))
        builder_check(p->b, map_put(&p->rules_by_name, key, index));
}

static void parse_text(yara_parser *p, source_text *source, buffer *text)
{
    source_text *includer = p->source;
    p->source = source;
    const char *unreadable = text_to_utf8(text);
    if (unreadable) {
        yara_rule whole_file = rule_at(p, 0);
        problem why = {0};
        problem_describe(&why, "%s", unreadable);
        skip_rule(p, &whole_file, DOES_NOT_COMPILE, &why);
        (void)BUILDER_ADD(p->b, yara_rules, whole_file);
    } else {
        source->whole = (slice){buffer_text(text), text->count};
        source->counted_until = source->whole.text;
        source->line = 1;
        go_to(p, source->whole.text);
        while (p->token.kind != YT_END && !p->b->out_of_memory)
            parse_statement(p);
    }
    p->source = includer;
}

/* Returns the reason, or NULL if the options let it stay. */
static const char *why_left_out(const yara_parser *p, const yara_rule *rule)
{
    const sigsift_yara_options *options = &p->shared->options;
    for (uint32_t i = 0; i < rule->label_count; i++) {
        const yara_label *label = &p->b->yara_labels.items[rule->first_label + i];
        const char *key = text_at(p, label->key);
        for (size_t k = 0; label->kind == LABEL_TAG && k < options->excluded_tag_count; k++) {
            if (strcmp(key, options->excluded_tags[k]) == 0)
                return "YARA rule that is left out by its tag";
        }
        uint64_t score = (uint64_t)MAX(label->value, 0);
        bool is_number = label->kind == LABEL_INTEGER ||
                         (label->kind == LABEL_TEXT &&
                          slice_to_number(slice_of(text_at(p, (uint32_t)label->value)), &score));
        if (is_number && strcmp(key, "score") == 0 && score < options->least_score)
            return "YARA rule that is left out by its score";
    }
    return NULL;
}

/* Returns one that is broken, or NULL. */
static const yara_rule *join_global_rules(yara_parser *p, uint32_t *globals)
{
    builder *b = p->b;
    yara_expression all = {Y_AND, TYPE_BOOLEAN, .first = (uint32_t)b->expressions.count};
    p->rule.modules = 0;
    for (uint32_t i = p->first_rule; i < b->yara_rules.count; i++) {
        const yara_rule *rule = &b->yara_rules.items[i];
        if (!(rule->flags & RULE_GLOBAL))
            continue;
        if (rule->problem)
            return rule;
        uint16_t depth = (uint16_t)(b->expressions.items[rule->condition].depth + 1);
        (void)BUILDER_ADD(b, expressions,
                          (yara_expression){Y_RULE, TYPE_BOOLEAN, depth, .value = i});
        all.depth = (uint16_t)MAX(all.depth, depth + 1);
        all.count++;
        p->rule.modules |= rule->modules;
    }
    *globals = all.count ? BUILDER_ADD(b, expressions, all) : 0;
    return NULL;
}

/* A global rule holds for the rules before it too, so only now is it clear which can serve. */
static void finish_namespace(yara_parser *p)
{
    uint32_t globals = 0;
    const yara_rule *broken_global = join_global_rules(p, &globals);
    for (uint32_t i = p->first_rule; i < p->b->yara_rules.count; i++) {
        yara_rule *rule = &p->b->yara_rules.items[i];
        if (rule->problem || (rule->flags & RULE_PRIVATE))
            continue;
        const char *left_out = why_left_out(p, rule);
        if (left_out) {
            builder_count_skipped(p->b, left_out);
        } else if (broken_global) {
            problem why = {rule->line, 1};
            problem_describe(&why, "it needs the global rule %s, which is skipped",
                             text_at(p, broken_global->name));
            skip_rule(p, rule, NEEDS_BROKEN_RULE, &why);
        } else {
            rule->flags |= RULE_REPORTED;
            rule->globals = globals;
            rule->modules |= p->rule.modules;
            builder_count_loaded(p->b, 1);
        }
    }
}

void load_yara_file(builder *b, yara_loader *shared, buffer *text)
{
    yara_parser p = {b, shared, .first_rule = (uint32_t)b->yara_rules.count};
    shared->tree.b = b;
    source_text source = {b->path, VECTOR_LAST(&b->sources)->name};
    struct stat status;
    if (stat(b->path, &status) == 0)
        builder_check(b, map_put(&p.files, identity_of(&status), 0));
    parse_text(&p, &source, text);
    if (!b->out_of_memory)
        finish_namespace(&p);
    map_free(&p.rules_by_name);
    map_free(&p.files);
    VECTOR_FREE(&p.imports);
    VECTOR_FREE(&p.wildcards);
    VECTOR_FREE(&p.strings);
    VECTOR_FREE(&p.pending);
}

void yara_loader_release(yara_loader *shared)
{
    map_free(&shared->strings);
    map_free(&shared->texts);
    map_free(&shared->included);
    VECTOR_FREE(&shared->modules);
    VECTOR_FREE(&shared->schema.members);
    VECTOR_FREE(&shared->schema.names);
    regex_tree_release(&shared->tree);
    VECTOR_FREE(&shared->decoded);
}

uint64_t yara_stamp(const sigsift_yara_options *options, uint64_t seed)
{
    seed = hash_text(libyara_version(), seed + options->least_score);
    for (size_t i = 0; i < options->variable_count; i++) {
        const sigsift_variable *variable = &options->variables[i];
        seed = hash_text(variable->value, hash_text(variable->name, seed + variable->is_text));
    }
    for (size_t i = 0; i < options->excluded_tag_count; i++)
        seed = hash_text(options->excluded_tags[i], ~seed);
    return seed;
}
