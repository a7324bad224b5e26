#include "engine/compile/builder.h"

#include <assert.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "engine/compile/conditions.h"
#include "engine/compile/lint.h"
#include "engine/compile/silence.h"
#include "engine/compile/triggers.h"
#include "engine/database/validate.h"

bool builder_init(builder *b, const sigsift_options *options, int fd)
{
    *b = (builder){.options = options ? *options : (sigsift_options){0}};
    if (!table_writer_init(&b->writer, fd))
        return false;
    /* Index 0 of these tables stands for "none". */
    return VECTOR_PUSH(&b->strings, 0) && VECTOR_PUSH(&b->places, (place){0}) &&
           VECTOR_PUSH(&b->nodes, (node){0}) && VECTOR_PUSH(&b->filters, ANY_FILE) &&
           VECTOR_PUSH(&b->regex_nodes, (regex_node){0}) &&
           VECTOR_PUSH(&b->expressions, (yara_expression){0});
}

void builder_release(builder *b)
{
#define FREE_TABLE(type, name) VECTOR_FREE(&b->name);
    RULE_TABLES(FREE_TABLE)
    VECTOR_FREE(&b->digests);
    VECTOR_FREE(&b->adopted);
    map_free(&b->unique_names);
    table_writer_release(&b->writer);
    free(b->path);
    b->path = NULL;
}

rule_set builder_rules(const builder *b)
{
#define VIEW_TABLE(type, name) .name = {b->name.items, b->name.count},
    return (rule_set){RULE_TABLES(VIEW_TABLE)};
}

static uint32_t append_to_pool(builder *b, buffer *pool, const void *bytes, size_t size)
{
    size_t offset = pool->count;
    if (!builder_check(b, offset + size < UINT32_MAX))
        return 0;
    if (!builder_check(b, buffer_append(pool, bytes, size)))
        return 0;
    return (uint32_t)offset;
}

uint32_t builder_add_string(builder *b, slice text)
{
    buffer *pool = &b->strings;
    if (text.length == 0)
        return 0;
    if (!builder_check(b, VECTOR_RESERVE(pool, text.length + 1)))
        return 0;
    uint32_t offset = append_to_pool(b, pool, text.text, text.length);
    append_to_pool(b, pool, "", 1);
    return offset;
}

uint32_t builder_add_bytes(builder *b, const void *bytes, size_t size)
{
    return append_to_pool(b, &b->bytes, bytes, size);
}

uint32_t builder_add_place(builder *b, const place *at)
{
    if (at->origin == FROM_ANYWHERE)
        return 0;
    return BUILDER_ADD(b, places, *at);
}

void builder_begin_source(builder *b, const char *path)
{
    free(b->path);
    b->path = strdup(path);
    builder_check(b, b->path != NULL);
    tally source = {builder_add_string(b, slice_of(path)),
                    .first_record = (uint32_t)b->writer.written};
    (void)BUILDER_ADD(b, sources, source);
}

void builder_begin_file(builder *b, const char *path, int64_t time)
{
    builder_begin_source(b, path);
    if (!b->out_of_memory)
        (void)BUILDER_ADD(b, files,
                          (file_summary){VECTOR_LAST(&b->sources)->name,
                                         .first_signature = (uint32_t)b->signatures.count,
                                         .time = time});
}

void builder_note_problem(builder *b, const char *text)
{
    uint32_t stored = builder_add_string(b, slice_of(text));
    if (!b->out_of_memory)
        VECTOR_LAST(&b->files)->problem = stored;
}

void builder_count_loaded(builder *b, uint32_t count)
{
    if (b->out_of_memory)
        return;
    b->facts.signatures += count;
    VECTOR_LAST(&b->sources)->loaded += count;
    VECTOR_LAST(&b->files)->loaded += count;
}

static void count_allow_entry(builder *b)
{
    if (!b->out_of_memory)
        VECTOR_LAST(&b->files)->allow_entries++;
}

void builder_report(builder *b, sigsift_severity severity, unsigned line, unsigned column,
                    const char *format, ...)
{
    b->failed |= severity == SIGSIFT_FAILURE;
    if (!b->options.report)
        return;
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    b->options.report(b->options.user,
                      &(sigsift_diagnostic){severity, b->path, line, column, message});
}

tally *builder_skip_reason(builder *b, const char *reason)
{
    rule_set rules = builder_rules(b);
    size_t index = 0;
    while (index < rules.skip_reasons.count &&
           strcmp(rule_text(&rules, rules.skip_reasons.items[index].name), reason) != 0)
        index++;
    if (index == rules.skip_reasons.count) {
        uint32_t name = builder_add_string(b, slice_of(reason));
        (void)BUILDER_ADD(b, skip_reasons, (tally){.name = name});
    }
    return b->out_of_memory ? NULL : &b->skip_reasons.items[index];
}

void builder_count_skipped(builder *b, const char *reason)
{
    tally *counted = builder_skip_reason(b, reason);
    if (!counted)
        return;
    counted->skipped++;
    VECTOR_LAST(&b->sources)->skipped++;
    VECTOR_LAST(&b->files)->skipped++;
    b->facts.skipped++;
}

void builder_skip(builder *b, unsigned line, slice name, const char *reason)
{
    builder_count_skipped(b, reason);
    builder_report(b, SIGSIFT_SKIPPED, line, 0, "%.*s: %s", SLICE_ARGS(name), reason);
}

bool check_name(slice name, problem *why)
{
    if (name.length == 0 || name.length > NAME_MAX_LENGTH)
        return FAIL(why, "a signature's name must have from 1 to %d bytes", NAME_MAX_LENGTH);
    for (size_t i = 0; i < name.length; i++) {
        if ((uint8_t)name.text[i] < ' ' || name.text[i] == 0x7F)
            return FAIL(why, "a signature's name may not hold control characters");
    }
    return true;
}

void builder_begin_signature(builder *b)
{
#define REMEMBER_COUNT(type, name) b->signature_start.name = b->name.count;
    RULE_TABLES(REMEMBER_COUNT)
}

void builder_abandon_signature(builder *b)
{
#define REWIND_TABLE(type, name) b->name.count = b->signature_start.name;
    RULE_TABLES(REWIND_TABLE)
}

uint32_t builder_next_pattern(const builder *b)
{
    return (uint32_t)(b->patterns.count - b->signature_start.patterns);
}

static uint32_t add_parents(builder *b, const char *const *parents)
{
    size_t count = FILTER_MAX_PARENTS;
    while (count && !parents[count - 1])
        count--;
    buffer names = {0};
    for (size_t i = 0; i < count; i++)
        builder_check(b, buffer_printf(&names, "%s ", parents[i] ? parents[i] : PARENT_ANY));
    uint32_t added = builder_add_string(b, (slice){buffer_text(&names), names.count});
    VECTOR_FREE(&names);
    return added;
}

/* Returns 0 for a signature that applies to every file of its kinds. */
static uint32_t add_filter(builder *b, const signature_draft *draft)
{
    filter only = draft->only;
    only.parents = add_parents(b, draft->parents);
    if (memcmp(&only, &ANY_FILE, sizeof only) == 0)
        return 0;
    return BUILDER_ADD(b, filters, only);
}

bool builder_end_signature(builder *b, const signature_draft *draft, problem *why)
{
    if (b->out_of_memory)
        return FAIL(why, "out of memory");
    bool is_picture = draft->kinds == KIND_BIT(KIND_PICTURE_VIEW);
    if (!is_picture && b->nodes.items[draft->condition].depth > CONDITION_MAX_DEPTH)
        return FAIL(why, "the condition is nested more than %d deep", CONDITION_MAX_DEPTH);

    signature added = {
        .kinds = draft->kinds,
        .flags = draft->is_silent ? SIGNATURE_SILENT : 0,
        .further_kinds = draft->further_kinds,
        .filter = add_filter(b, draft),
        .source = (uint32_t)b->sources.count - 1,
        .line = draft->line,
        .first_pattern = (uint32_t)b->signature_start.patterns,
        .pattern_count = builder_next_pattern(b),
        .condition = draft->condition,
    };
    added.name = builder_add_string(b, draft->name);
    added.description = builder_add_string(b, draft->description);
    if (is_picture)
        added.flags = SIGNATURE_PICTURE;
    else
        condition_summarise(b, &added);
    (void)BUILDER_ADD(b, signatures, added);
    (void)BUILDER_ADD(b, line_keys, draft->line_key);
    builder_count_loaded(b, 1);
    return true;
}

uint32_t builder_end_yara_string(builder *b, yara_string added)
{
    signature holder = {
        .kinds = RAW_KINDS,
        .flags = SIGNATURE_YARA_STRING,
        .source = (uint32_t)b->sources.count - 1,
        .first_pattern = (uint32_t)b->signature_start.patterns,
        .pattern_count = builder_next_pattern(b),
        .condition = (uint32_t)b->yara_strings.count,
    };
    added.first_part = (uint32_t)b->signature_start.parts;
    added.part_count = holder.pattern_count;
    assert(b->out_of_memory || added.part_count == b->parts.count - added.first_part);
    if (holder.pattern_count) {
        (void)BUILDER_ADD(b, signatures, holder);
        (void)BUILDER_ADD(b, line_keys, 0);
    }
    return BUILDER_ADD(b, yara_strings, added);
}

void builder_add_digest(builder *b, digest_scope scope, const digest *value, uint64_t size,
                        const signature_draft *draft)
{
    digest_entry entry = {digest_key(scope, value->algorithm, size), load32(value->bytes),
                          (uint32_t)b->writer.written};
    if (!builder_check(b, b->writer.written < UINT32_MAX))
        return;
    if (!builder_check(b, VECTOR_PUSH(&b->digests, entry)))
        return;
    uint32_t line = draft->line;
    table_write(&b->writer, value->bytes, digest_size(value->algorithm));
    table_write(&b->writer, &line, sizeof line);
    table_write_text(&b->writer, draft->name);
    table_write_text(&b->writer, draft->description);
    if (scope == SCOPE_ALLOWED_FILE)
        count_allow_entry(b);
    else
        builder_count_loaded(b, 1);
}

void builder_allow_name(builder *b, slice name)
{
    uint32_t text = builder_add_string(b, name);
    (void)BUILDER_ADD(b, allowed_names, text);
    count_allow_entry(b);
}

void builder_allow_typed_name(builder *b, slice name, unsigned line, unsigned column)
{
    builder_allow_name(b, name);
    if (b->out_of_memory)
        return;
    typed_name typed = {*VECTOR_LAST(&b->allowed_names), VECTOR_LAST(&b->files)->path, line,
                        column};
    builder_check(b, VECTOR_PUSH(&b->typed_names, typed));
}

void builder_allow_line(builder *b, uint64_t line_key)
{
    (void)BUILDER_ADD(b, allowed_lines, line_key);
    count_allow_entry(b);
}

static bool index_digests(builder *b)
{
    digest_entry *entries = b->digests.items;
    size_t count = b->digests.count;
    sort_digest_entries(entries, count);
    if (!VECTOR_RESERVE(&b->digest_prefixes, count) || !VECTOR_RESERVE(&b->digest_records, count))
        return false;
    for (size_t i = 0; i < count; i++) {
        bool is_new_key = i == 0 || entries[i].key != entries[i - 1].key;
        if (is_new_key) {
            if (!VECTOR_PUSH(&b->digest_keys, entries[i].key))
                return false;
            if (!VECTOR_PUSH(&b->digest_firsts, (uint32_t)i))
                return false;
        }
        b->digest_prefixes.items[i] = entries[i].prefix;
        b->digest_records.items[i] = entries[i].record;
    }
    b->digest_prefixes.count = b->digest_records.count = count;
    VECTOR_FREE(&b->digests);
    return VECTOR_PUSH(&b->digest_firsts, (uint32_t)count);
}

bool builder_compile(builder *b)
{
    free(b->path);
    b->path = NULL;
    if (!b->failed && !b->out_of_memory) {
        silence_allowed(b);
        if (builder_check(b, choose_triggers(b)))
            builder_check(b, index_digests(b));
    }
    if (b->out_of_memory)
        builder_report(b, SIGSIFT_FAILURE, 0, 0, "out of memory while loading signatures");
    if (!b->failed && !b->is_shard && b->facts.signatures == 0)
        builder_report(b, SIGSIFT_FAILURE, 0, 0,
                       "no signatures were loaded, so nothing could be found");
    if (b->failed)
        return false;

    rule_set rules = builder_rules(b);
    b->facts.longest_part = longest_part_of(&rules);
    if (b->options.lint)
        lint_rules(&rules, &b->options);
    if (table_file_finish(&b->writer, &rules, &b->facts))
        return true;
    if (!b->may_retry_writing)
        builder_report(b, SIGSIFT_FAILURE, 0, 0, "cannot write the compiled signatures: %s",
                       strerror(errno));
    return false;
}
