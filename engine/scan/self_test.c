/* Runs the samples that signatures carry under `tests`. */
#include <stdio.h>

#include "engine/scan/scratch.h"

/* Returns what went wrong, or NULL. */
static const char *try_sample(sigsift_scratch *scratch, const rule_set *rules, const sample *tried)
{
    const sigsift_result *result =
        sigsift_scan_memory(scratch, rules->bytes.items + tried->data, tried->size, NULL);
    bool matched = false;
    for (size_t i = 0; i < result->hit_count; i++)
        matched |= strcmp(result->hits[i].signature, rule_text(rules, tried->name)) == 0;
    if (matched)
        return tried->should_match ? NULL : "it matches a sample that should be clean";
    if (result->reason)
        return result->reason;
    return tried->should_match ? "it does not match a sample that it should" : NULL;
}

bool sigsift_db_run_tests(const sigsift_db *db, sigsift_report_fn *report, void *user, size_t *run)
{
    const rule_set *rules = &db->core.compiled.rules;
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
