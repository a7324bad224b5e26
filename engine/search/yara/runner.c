#include "engine/search/yara/runner.h"

#include "engine/search/yara/conditions.h"

struct yara_set {
    module_set *modules;
    user_names users;
};

struct yara_runner {
    yara_evaluator y;
    /* Each has room for all rules. */
    VECTOR(uint32_t) woken;
    VECTOR(uint32_t) open;
    VECTOR(uint32_t) matched;
};

bool yara_set_open(yara_set **set, const rule_set *rules, problem *why)
{
    if (rules->yara_rules.count == 0)
        return true;
    *set = calloc(1, sizeof **set);
    if (!*set || !user_names_read(&(*set)->users))
        return FAIL(why, "out of memory");
    return module_set_open(&(*set)->modules, rules, why);
}

void yara_set_free(yara_set *set)
{
    if (!set)
        return;
    module_set_free(set->modules);
    user_names_release(&set->users);
    free(set);
}

yara_runner *yara_runner_new(const yara_set *set, sweeper *sweeping)
{
    yara_runner *r = calloc(1, sizeof *r);
    if (!r)
        return NULL;
    size_t count = sweeping->rules->yara_rules.count;
    r->y = (yara_evaluator){sweeping->rules, sweeping->report,
                            .facts = {&set->users, sweeping->report}};
    r->y.states = calloc(count, sizeof *r->y.states);
    if (set->modules)
        r->y.modules = module_runner_new(set->modules, sweeping->report);
    if (finder_init(&r->y.strings, sweeping) && r->y.states && (r->y.modules || !set->modules) &&
        VECTOR_RESERVE(&r->woken, count) && VECTOR_RESERVE(&r->open, count) &&
        VECTOR_RESERVE(&r->matched, count))
        return r;
    yara_runner_free(r);
    return NULL;
}

void yara_runner_free(yara_runner *r)
{
    if (!r)
        return;
    finder_release(&r->y.strings);
    facts_release(&r->y.facts);
    module_runner_free(r->y.modules);
    free(r->y.states);
    VECTOR_FREE(&r->woken);
    VECTOR_FREE(&r->open);
    VECTOR_FREE(&r->matched);
    free(r);
}

string_finder *yara_runner_strings(yara_runner *r)
{
    return &r->y.strings;
}

static void wake(yara_runner *r, uint32_t cause)
{
    const rule_set *rules = r->y.rules;
    for (uint32_t i = rules->wake_firsts.items[cause]; i < rules->wake_firsts.items[cause + 1];
         i++) {
        uint32_t rule = rules->woken_rules.items[i];
        if (r->y.states[rule].outcome != RULE_ASLEEP)
            continue;
        r->y.states[rule] = (rule_state){.outcome = RULE_OPEN};
        r->woken.items[r->woken.count++] = rule;
        if (rules->yara_rules.items[rule].flags & RULE_REPORTED)
            r->open.items[r->open.count++] = rule;
    }
}

static void wake_rules(yara_runner *r)
{
    yara_value first_byte = read_integer(&r->y.facts, 0, 1);
    if (first_byte.state == VALUE_NUMBER)
        wake(r, (uint32_t)first_byte.number);
    wake(r, WAKE_ALWAYS);
    for (size_t i = 0; i < r->y.strings.touched.count; i++)
        wake(r, WAKE_FIRST_STRING + r->y.strings.touched.items[i]);
}

static void evaluate_open_rules(yara_runner *r, effort allowed)
{
    r->y.strings.allowed = allowed;
    r->y.round++;
    size_t kept = 0;
    for (size_t i = 0; i < r->open.count && !r->y.report->stopped; i++) {
        uint32_t rule = r->open.items[i];
        yara_value value = evaluate_rule(&r->y, rule);
        if (value.state == VALUE_UNKNOWN)
            r->open.items[kept++] = rule;
        else if (is_true(value))
            r->matched.items[r->matched.count++] = rule;
    }
    r->open.count = kept;
}

static void settle(yara_runner *r, effort allowed)
{
    do {
        finder_drop_wants(&r->y.strings);
        evaluate_open_rules(r, allowed);
    } while (r->open.count && r->y.strings.had_first_pass && finder_sweep(&r->y.strings));
}

static void settle_for_good(void *user)
{
    settle(user, EFFORT_FULL);
    settle(user, EFFORT_LAST);
}

static void decide_open_rules(yara_runner *r)
{
    evaluate_open_rules(r, EFFORT_QUICK);
    settle(r, EFFORT_LOCAL);
    settle(r, EFFORT_FULL);
    const rule_set *rules = r->y.rules;
    uint32_t modules = 0;
    for (size_t i = 0; i < r->open.count; i++)
        modules |= rules->yara_rules.items[r->open.items[i]].modules;
    if (modules)
        with_modules(r->y.modules, modules, &r->y.facts.in->bytes, settle_for_good, r);
    else
        settle(r, EFFORT_LAST);
    if (r->open.count == 0)
        return;
    const char *failure = r->y.strings.failure;
    findings_miss(r->y.report, SIGSIFT_CAUSE_WORK_LIMIT,
                  "work limit reached in the YARA rule %s%s%s",
                  rule_text(rules, rules->yara_rules.items[r->open.items[0]].name),
                  failure ? ": " : "", failure ? failure : "");
}

/* A hit's offset is that of the earliest of all the rule's strings, even of those it did not need.
 */
static void find_strings_of_hits(yara_runner *r)
{
    const rule_set *rules = r->y.rules;
    string_finder *strings = &r->y.strings;
    strings->allowed = EFFORT_FULL;
    do {
        finder_drop_wants(strings);
        for (size_t i = 0; i < r->matched.count; i++) {
            const yara_rule *rule = &rules->yara_rules.items[r->matched.items[i]];
            for (uint32_t k = rule->first_use; k < rule->first_use + rule->use_count; k++) {
                if (rules->yara_uses.items[k].offset < 0)
                    count_matches(strings, rules->yara_uses.items[k].string, ANY_RANGE, 1);
            }
        }
        finder_keep_wants(strings, 0);
    } while (strings->had_first_pass && finder_sweep(strings));
}

static void report_rule(yara_runner *r, const yara_rule *rule)
{
    const rule_set *rules = r->y.rules;
    sigsift_hit hit = {.signature = rule_text(rules, rule->name),
                       .offset = UNBOUNDED,
                       .description = rule_text(rules, rule->description),
                       .source = rule_text(rules, rule->path),
                       .line = rule->line};
    string_match found;
    for (uint32_t k = rule->first_use; k < rule->first_use + rule->use_count; k++) {
        const yara_use *use = &rules->yara_uses.items[k];
        if (known_match(&r->y.strings, use->string, use->offset, &found))
            hit.offset = MIN(hit.offset, found.start);
    }
    hit.offset = hit.offset == UNBOUNDED ? 0 : hit.offset;
    if (!findings_add(r->y.report, hit) || !r->y.report->request.explain)
        return;
    for (uint32_t k = rule->first_use; k < rule->first_use + rule->use_count; k++) {
        const yara_use *use = &rules->yara_uses.items[k];
        if (!use->is_private && known_match(&r->y.strings, use->string, use->offset, &found))
            report_evidence(r->y.strings.sweeping, use->name, found.start,
                            found.start + found.length);
    }
}

static int by_number(const void *a, const void *b)
{
    return COMPARE(load32(a), load32(b));
}

void decide_yara_rules(yara_runner *r, const haystack *in, bool had_first_pass, int64_t owner)
{
    facts_begin(&r->y.facts, in, owner);
    r->y.strings.had_first_pass = had_first_pass;
    r->y.round = 0;
    wake_rules(r);
    decide_open_rules(r);
    find_strings_of_hits(r);
    VECTOR_SORT(&r->matched, by_number);
    for (size_t i = 0; i < r->matched.count; i++)
        report_rule(r, &r->y.rules->yara_rules.items[r->matched.items[i]]);

    while (r->woken.count)
        r->y.states[r->woken.items[--r->woken.count]].outcome = RULE_ASLEEP;
    r->open.count = r->matched.count = 0;
    finder_reset(&r->y.strings);
}
