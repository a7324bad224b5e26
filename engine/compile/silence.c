#include "engine/compile/silence.h"

static int compare_names(const void *a, const void *b, void *strings)
{
    return strcmp((char *)strings + load32(a), (char *)strings + load32(b));
}

static int compare_keys(const void *a, const void *b)
{
    return COMPARE(load64(a), load64(b));
}

static bool is_named(const rule_set *lists, const rule_set *rules, size_t index)
{
    if (name_is_allowed(lists, rule_text(rules, rules->signatures.items[index].name)))
        return true;
    return lists->allowed_lines.count &&
           bsearch(&rules->line_keys.items[index], lists->allowed_lines.items,
                   lists->allowed_lines.count, sizeof(uint64_t), compare_keys);
}

/* Such a signature stays in the tables, but applies to no kind of file. */
static void silence_own(builder *b, const rule_set *rules)
{
    file_summary *file = b->files.items;
    for (size_t i = 0; i < b->signatures.count; i++) {
        while (file < VECTOR_LAST(&b->files) && file[1].first_signature <= i)
            file++;
        if (is_named(rules, rules, i)) {
            b->signatures.items[i].kinds = 0;
            file->silenced++;
        }
    }
    for (size_t i = 0; i < b->yara_rules.count; i++) {
        yara_rule *r = &b->yara_rules.items[i];
        if ((r->flags & RULE_REPORTED) && name_is_allowed(rules, rule_text(rules, r->name))) {
            r->flags &= ~(uint32_t)RULE_REPORTED;
            b->files.items[r->file].silenced++;
        }
    }
}

/* A shard's own file is shared by later builds, so this is noted in the main one. */
static void silence_in_shard(builder *b, const rule_set *lists, size_t shard)
{
    const adopted_shard *adopted = &b->adopted.items[shard];
    size_t first = b->silenced.count;
    for (uint32_t i = 0; i < adopted->rules->signatures.count; i++) {
        if (adopted->rules->signatures.items[i].kinds && is_named(lists, adopted->rules, i))
            (void)BUILDER_ADD(b, silenced, i);
    }
    b->shards.items[shard].first_silenced = (uint32_t)first;
    b->shards.items[shard].silenced_count = (uint32_t)(b->silenced.count - first);
    b->files.items[adopted->file].silenced += b->shards.items[shard].silenced_count;
}

void silence_allowed(builder *b)
{
    if (b->allowed_names.count + b->allowed_lines.count == 0)
        return;
    if (b->allowed_names.count)
        qsort_r(b->allowed_names.items, b->allowed_names.count, sizeof(uint32_t), compare_names,
                b->strings.items);
    VECTOR_SORT(&b->allowed_lines, compare_keys);
    rule_set rules = builder_rules(b);
    silence_own(b, &rules);
    for (size_t i = 0; i < b->adopted.count; i++)
        silence_in_shard(b, &rules, i);
}
