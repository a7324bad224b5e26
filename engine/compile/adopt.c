/* Enters a file that was compiled on its own, as if it had been read here. */
#include "engine/compile/builder.h"

void builder_note_container(builder *b, uint64_t version, int64_t time, bool is_daily)
{
    /* Clients expect the version of the daily container, even if main or bytecode was built later.
     */
    table_facts *facts = &b->facts;
    bool had_daily = facts->has_daily;
    if (is_daily == had_daily ? time >= facts->cvd_time : is_daily) {
        facts->cvd_time = time;
        facts->cvd_version = version;
        facts->has_daily = is_daily;
    }
}

static uint32_t copy_text_of(builder *b, const rule_set *from, uint32_t text)
{
    return builder_add_string(b, slice_of(rule_text(from, text)));
}

static void copy_counts(builder *b, const rule_set *from)
{
    for (size_t i = 0; i < from->sources.count; i++) {
        tally source = from->sources.items[i];
        source.name = copy_text_of(b, from, source.name);
        source.first_record = (uint32_t)b->writer.written;
        (void)BUILDER_ADD(b, sources, source);
    }
    for (size_t i = 0; i < from->skip_reasons.count; i++) {
        const tally *theirs = &from->skip_reasons.items[i];
        tally *ours = builder_skip_reason(b, rule_text(from, theirs->name));
        if (ours)
            ours->skipped += theirs->skipped;
    }
}

static void copy_allow_lists(builder *b, const rule_set *from)
{
    for (size_t i = 0; i < from->allowed_names.count; i++) {
        uint32_t name = copy_text_of(b, from, from->allowed_names.items[i]);
        (void)BUILDER_ADD(b, allowed_names, name);
    }
    for (size_t i = 0; i < from->allowed_lines.count; i++)
        (void)BUILDER_ADD(b, allowed_lines, from->allowed_lines.items[i]);
}

void builder_adopt(builder *b, const table_file *compiled, uint64_t stamp)
{
    const rule_set *from = &compiled->rules;
    file_summary file = from->files.items[0];
    file.path = copy_text_of(b, from, file.path);
    file.problem = copy_text_of(b, from, file.problem);
    file.first_signature = (uint32_t)b->signatures.count;
    (void)BUILDER_ADD(b, adopted, ((adopted_shard){from, b->files.count}));
    (void)BUILDER_ADD(b, files, file);
    (void)BUILDER_ADD(b, shards, ((shard_entry){.identity = compiled->identity}));
    (void)BUILDER_ADD(b, shard_stamps, stamp);
    copy_counts(b, from);
    copy_allow_lists(b, from);

    const table_facts *facts = &compiled->facts;
    b->facts.signatures += facts->signatures;
    b->facts.skipped += facts->skipped;
    b->facts.newest_file = MAX(b->facts.newest_file, facts->newest_file);
    if (facts->cvd_version)
        builder_note_container(b, facts->cvd_version, facts->cvd_time, facts->has_daily);
}
