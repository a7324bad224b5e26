#include "engine/compile/lint.h"

#include <stdio.h>

#include "engine/search/evaluate.h"

enum { SLOW_ANCHOR = 4, BROAD_BYTES = 6, BROAD_VARIETY = 3 };

/* Whether ordinary files are likely to hold this pattern by chance. */
static bool is_broad(const rule_set *rules, const pattern *p)
{
    if (p->part_count == 0 || p->place || p->is_helper)
        return false;
    bool seen[256] = {false};
    size_t fixed = 0;
    size_t variety = 0;
    const part *first = &rules->parts.items[p->first_part];
    const part *last = first + p->part_count - 1;
    for (uint32_t i = first->first_op; i < last->first_op + last->op_count; i++) {
        const op *o = &rules->ops.items[i];
        if (o->kind > OP_NOCASE)
            continue;
        for (size_t at = 0; at < o->length; at++, fixed++) {
            uint8_t byte = rules->bytes.items[o->data + at];
            variety += !seen[byte];
            seen[byte] = true;
        }
    }
    return fixed < BROAD_BYTES || variety < BROAD_VARIETY;
}

static uint64_t no_matches(void *user, uint32_t index)
{
    (void)user;
    (void)index;
    return 0;
}

static const char *complaint_about(const rule_set *rules, const signature *s)
{
    if ((s->flags & (SIGNATURE_SILENT | SIGNATURE_YARA_STRING | SIGNATURE_PICTURE)) ||
        s->kinds == KIND_BIT(KIND_NAME))
        return NULL;
    if (!s->filter && condition_holds(&(evaluator){rules, no_matches, NULL}, s->condition))
        return "is too broad: it matches files that hold none of its patterns";
    if (s->flags & SIGNATURE_UNCONDITIONAL)
        return "will be slow: no fixed bytes are required, so it runs on every file";
    const char *complaint = NULL;
    for (uint32_t i = 0; i < s->pattern_count; i++) {
        const pattern *p = &rules->patterns.items[s->first_pattern + i];
        if ((s->flags & SIGNATURE_SIMPLE) && is_broad(rules, p))
            return "is too broad: its pattern is so short or plain that clean files will hold it";
        for (uint32_t k = 0; k < p->part_count; k++) {
            const part *piece = &rules->parts.items[p->first_part + k];
            if (piece->role == ROLE_TRIGGER && piece->anchor_width < SLOW_ANCHOR)
                complaint = "will be slow: it depends on no run of 4 or more fixed bytes";
        }
    }
    return complaint;
}

void lint_rules(const rule_set *rules, const sigsift_options *options)
{
    if (!options->report)
        return;
    for (size_t i = 0; i < rules->signatures.count; i++) {
        const signature *s = &rules->signatures.items[i];
        if (s->kinds == 0) /* An allow list has silenced it. */
            continue;
        const char *complaint = complaint_about(rules, s);
        if (!complaint)
            continue;
        char message[NAME_MAX_LENGTH + 128];
        snprintf(message, sizeof message, "%s %s", rule_text(rules, s->name), complaint);
        options->report(options->user,
                        &(sigsift_diagnostic){SIGSIFT_ADVICE, source_name(rules, s->source),
                                              s->line, 0, message});
    }
}
