/* What the library tells of the YARA rules in a database. */
#include "engine/loaders/open.h"

bool sigsift_db_rule(const sigsift_db *db, size_t index, sigsift_rule *rule)
{
    const rule_set *rules = main_rules(&db->core);
    if (index >= rules->yara_rules.count)
        return false;
    const yara_rule *r = &rules->yara_rules.items[index];
    *rule =
        (sigsift_rule){rule_text(rules, r->name), &db->files.items[r->file],
                       r->problem ? rule_text(rules, r->problem) : NULL, r->flags & RULE_REPORTED};
    return true;
}

bool sigsift_db_rule_label(const sigsift_db *db, size_t rule, size_t index, sigsift_label *label)
{
    static const sigsift_label_kind kinds[] = {[LABEL_TAG] = SIGSIFT_TAG,
                                               [LABEL_TEXT] = SIGSIFT_META_TEXT,
                                               [LABEL_INTEGER] = SIGSIFT_META_INTEGER,
                                               [LABEL_BOOLEAN] = SIGSIFT_META_BOOLEAN};
    const rule_set *rules = main_rules(&db->core);
    if (rule >= rules->yara_rules.count || index >= rules->yara_rules.items[rule].label_count)
        return false;
    const yara_label *stored =
        &rules->yara_labels.items[rules->yara_rules.items[rule].first_label + index];
    bool is_text = stored->kind == LABEL_TEXT;
    *label = (sigsift_label){kinds[stored->kind], rule_text(rules, stored->key),
                             is_text ? rule_text(rules, (uint32_t)stored->value) : NULL,
                             is_text ? 0 : stored->value};
    return true;
}

/* A hit's name lies in the database, and the names of rules lie there in their order. */
bool sigsift_hit_rule(const sigsift_db *db, const sigsift_hit *hit, size_t *rule)
{
    const rule_set *rules = main_rules(&db->core);
    uintptr_t name = (uintptr_t)hit->signature - (uintptr_t)rules->strings.items;
    for (size_t low = 0, high = rules->yara_rules.count; low < high;) {
        size_t middle = (low + high) / 2;
        *rule = middle;
        while (*rule < high && !rules->yara_rules.items[*rule].name)
            ++*rule;
        if (*rule == high || rules->yara_rules.items[*rule].name > name)
            high = middle;
        else if (rules->yara_rules.items[*rule].name < name)
            low = *rule + 1;
        else
            return true;
    }
    return false;
}

bool sigsift_db_reads_paths(const sigsift_db *db)
{
    const rule_set *rules = main_rules(&db->core);
    for (size_t i = 0; i < rules->expressions.count; i++) {
        const yara_expression *e = &rules->expressions.items[i];
        if (e->kind == Y_EXTERNAL && e->value == EXTERNAL_FILEPATH)
            return true;
    }
    return false;
}

const char *sigsift_db_include(const sigsift_db *db, size_t index, uint64_t *stamp)
{
    const rule_set *rules = main_rules(&db->core);
    if (index >= rules->yara_includes.count)
        return NULL;
    *stamp = rules->yara_includes.items[index].stamp;
    return rule_text(rules, rules->yara_includes.items[index].path);
}
