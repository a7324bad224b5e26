/* Runs the samples that signatures carry under `tests`. */
#include <stdio.h>

#include "engine/scan/scratch.h"

static bool has_hit(const sigsift_result *result, const char *name)
{
    for (size_t i = 0; i < result->hit_count; i++) {
        if (strcmp(result->hits[i].signature, name) == 0)
            return true;
    }
    return false;
}

/* The sample of a signature for names is a name. */
static bool matches_as_name(sigsift_scratch *scratch, slice text, const char *name)
{
    findings_begin(&scratch->report, NULL, SIGSIFT_DEFAULT_MAX_SECONDS * 1000ULL);
    inspect_member_name(&scratch->members, text, &(entry_facts){0}, NULL);
    return has_hit(findings_finish(&scratch->report), name);
}

/* Returns what went wrong, or NULL. */
static const char *try_sample(sigsift_scratch *scratch, const rule_set *rules, const sample *tried)
{
    slice text = {(const char *)rules->bytes.items + tried->data, tried->size};
    const char *name = rule_text(rules, tried->name);
    bool matched = matches_as_name(scratch, text, name);
    const sigsift_result *result = sigsift_scan_memory(scratch, text.text, text.length, NULL);
    if (matched || has_hit(result, name))
        return tried->should_match ? NULL : "it matches a sample that should be clean";
    if (result->reason)
        return result->reason;
    return tried->should_match ? "it does not match a sample that it should" : NULL;
}

bool sigsift_db_run_tests(const sigsift_db *db, sigsift_report_fn *report, void *user, size_t *run)
{
    const rule_set *rules = main_rules(&db->core);
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    size_t count = 0;
    bool passed = true;
    for (size_t i = 0; i < rules->samples.count; i++) {
        const sample *tried = &rules->samples.items[i];
        const char *name = rule_text(rules, tried->name);
        if (name_is_allowed(rules, name))
            continue;
        count++;
        const char *failure = scratch ? try_sample(scratch, rules, tried) : "out of memory";
        if (!failure)
            continue;
        passed = false;
        char message[1024];
        snprintf(message, sizeof message, "test of %s failed: %s", name, failure);
        if (report)
            report(user, &(sigsift_diagnostic){SIGSIFT_FAILURE, source_name(rules, tried->source),
                                               tried->line, 0, message});
    }
    sigsift_scratch_free(scratch);
    if (run)
        *run = count;
    return passed;
}
