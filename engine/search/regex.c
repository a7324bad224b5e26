#include "engine/search/regex.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "base/map.h"
#include "engine/search/regex_automaton.h"
#include "engine/search/regex_syntax.h"

enum {
    LOOKBEHIND_MARGIN = 64 * 1024,
    WORK_FOR_A_STEP = 8,
    /* What one search may use, so that one runaway expression leaves work for the others. */
    SEARCH_BASE_WORK = WORK_FOR_A_FILE / 5,
    SEARCH_WORK_FOR_A_BYTE = WORK_FOR_A_BYTE / 2,
    /* About what the automaton costs. A search that needs more tries the automaton first. */
    QUICK_BASE_WORK = 2000000,
    QUICK_WORK_FOR_A_BYTE = 4,
};

struct regex_runner {
    map compiled; /* By the offset of the expression's text. */
    pcre2_match_data *match;
    pcre2_match_context *context;
    pcre2_jit_stack *stack;
    uint64_t failures;
    findings *report;
    int64_t work_floor;
    size_t last_position;
};

/*
 * PCRE2's own match limit starts afresh at each position, so it allows quadratic time. Callouts at
 * every step let us charge the whole search to the scan's budget instead.
 */
static pcre2_code *compile(slice expression, uint32_t flags, int *error, size_t *error_offset)
{
    static const uint32_t by_flag[] = {PCRE2_CASELESS, PCRE2_DOTALL,   PCRE2_MULTILINE,
                                       PCRE2_EXTENDED, PCRE2_ANCHORED, PCRE2_DOLLAR_ENDONLY,
                                       PCRE2_UNGREEDY};
    uint32_t options = PCRE2_AUTO_CALLOUT | PCRE2_USE_OFFSET_LIMIT | PCRE2_NEVER_UTF;
    for (size_t i = 0; i < COUNT_OF(by_flag); i++)
        if (flags >> i & 1)
            options |= by_flag[i];
    pcre2_code *code = pcre2_compile((PCRE2_SPTR)expression.text, expression.length, options, error,
                                     error_offset, NULL);
    if (code || *error != PCRE2_ERROR_PATTERN_TOO_LARGE)
        return code;
    /* Callouts triple the size. Without them, only the match limit and the time limit apply. */
    return pcre2_compile((PCRE2_SPTR)expression.text, expression.length,
                         options & ~PCRE2_AUTO_CALLOUT, error, error_offset, NULL);
}

regex_check regex_check_syntax(slice expression, uint32_t flags, problem *why)
{
    int error;
    size_t error_offset;
    pcre2_code *code = compile(expression, flags, &error, &error_offset);
    if (code) {
        pcre2_code_free(code);
        return REGEX_VALID;
    }
    PCRE2_UCHAR message[200];
    pcre2_get_error_message(error, message, sizeof message);
    problem_describe(why, "bad regular expression, at character %zu: %s", error_offset + 1,
                     message);
    return error == PCRE2_ERROR_HEAP_FAILED ? REGEX_OUT_OF_MEMORY : REGEX_INVALID;
}

static int charge_step(pcre2_callout_block *step, void *user)
{
    regex_runner *runner = user;
    size_t position = step->current_position;
    runner->report->work -= WORK_FOR_A_STEP;
    /* Skipping to the next possible start is free: it is quick, and passes each byte only once. */
    bool is_new_attempt = position == step->start_match;
    if (!is_new_attempt && position > runner->last_position)
        runner->report->work -= (int64_t)(position - runner->last_position);
    runner->last_position = position;
    return runner->report->work < runner->work_floor ? PCRE2_ERROR_MATCHLIMIT : 0;
}

void regex_runner_free(regex_runner *runner)
{
    if (!runner)
        return;
    for (size_t i = 0; i < runner->compiled.capacity; i++)
        pcre2_code_free(map_find_pointer(&runner->compiled, runner->compiled.slots[i].key));
    map_free(&runner->compiled);
    pcre2_match_data_free(runner->match);
    pcre2_match_context_free(runner->context);
    pcre2_jit_stack_free(runner->stack);
    free(runner);
}

static regex_runner *runner_new(void)
{
    regex_runner *runner = calloc(1, sizeof *runner);
    if (!runner)
        return NULL;
    runner->match = pcre2_match_data_create(1, NULL);
    runner->context = pcre2_match_context_create(NULL);
    if (!runner->match || !runner->context) {
        regex_runner_free(runner);
        return NULL;
    }
    runner->stack = pcre2_jit_stack_create(32 * KIB, REGEX_MAX_STACK, NULL);
    pcre2_jit_stack_assign(runner->context, NULL, runner->stack);
    pcre2_set_heap_limit(runner->context, 8 * (REGEX_MAX_STACK / KIB));

    pcre2_set_callout(runner->context, charge_step, runner);
    return runner;
}

static pcre2_code *compile_for_search(slice expression, uint32_t flags)
{
    int error = PCRE2_ERROR_HEAP_FAILED;
    size_t error_offset = 0;
    /* These flags change what the text means, so it cannot be rewritten safely. */
    if (flags & (REGEX_EXTENDED | REGEX_UNGREEDY))
        return compile(expression, flags, &error, &error_offset);

    buffer quicker = {0};
    pcre2_code *code = NULL;
    if (append_with_commits(&quicker, expression, flags & REGEX_DOT_ALL))
        code = compile((slice){(char *)quicker.items, quicker.count}, flags, &error, &error_offset);
    VECTOR_FREE(&quicker);
    if (!code && error == PCRE2_ERROR_PATTERN_TOO_LARGE)
        return compile(expression, flags, &error, &error_offset);
    return code;
}

static pcre2_code *code_for(regex_runner *runner, const rule_set *rules, const pattern *p)
{
    uint64_t key = (uintptr_t)rule_text(rules, p->regex);
    pcre2_code *code = map_find_pointer(&runner->compiled, key);
    if (code)
        return code;
    code = compile_for_search(slice_of(rule_text(rules, p->regex)), p->regex_flags);
    if (!code)
        return NULL;
    if (!map_put(&runner->compiled, key, (uintptr_t)code)) {
        pcre2_code_free(code);
        return NULL;
    }
    /* Where executable memory is forbidden this fails, and matching is interpreted. */
    (void)pcre2_jit_compile(code, PCRE2_JIT_COMPLETE | PCRE2_JIT_PARTIAL_HARD);
    return code;
}

typedef struct {
    regex_runner *runner;
    sweeper *sweeping;
    pcre2_code *code;
    uint32_t flags;
    range starts; /* Still to be tried. */
    uint64_t end; /* Of the haystack, for this search. */
    regex_match_fn *on_match;
    void *user;
} regex_job;

/* Hands over a match, and moves `starts` on to where the next one may begin. */
static void accept_match(regex_job *job, uint64_t start, uint64_t end)
{
    bool wants_more = job->on_match(job->user, start, end);
    bool is_counted = job->flags & (REGEX_COUNT_DISJOINT | REGEX_COUNT_STARTS);
    if (!wants_more || !is_counted) {
        job->starts.least = UNBOUNDED;
        return;
    }
    job->starts.least = MAX(start, job->starts.least) + 1;
    if (job->flags & REGEX_COUNT_DISJOINT)
        job->starts.least = MAX(job->starts.least, end);
}

/*
 * Searches the bytes from the next start on, as many as fit in memory. Returns PCRE2's error, or
 * 0 having moved `starts` on. An attempt that runs into the window's end is repeated in the next.
 */
static int search_window(regex_job *job)
{
    sweeper *s = job->sweeping;
    regex_runner *runner = job->runner;
    uint64_t first = job->starts.least;
    uint64_t origin = 0;
    uint64_t end = job->end;
    if (!s->in->bytes.memory) {
        origin = first - MIN(first, LOOKBEHIND_MARGIN);
        end = MIN(job->end, first + REGEX_MAX_SPAN);
    }
    const uint8_t *data = blob_read(&s->in->bytes, origin, end - origin, &s->window, s->report);
    if (!data)
        return PCRE2_ERROR_BADDATA;
    uint32_t options = 0;
    if (end < job->end)
        options |= PCRE2_PARTIAL_HARD;
    if (origin > 0)
        options |= PCRE2_NOTBOL;
    pcre2_set_offset_limit(runner->context,
                           job->starts.most < end ? job->starts.most - origin : PCRE2_UNSET);

    while (job->starts.least <= MIN(job->starts.most, end)) {
        runner->last_position = job->starts.least - origin;
        int status = pcre2_match(job->code, data, end - origin, job->starts.least - origin, options,
                                 runner->match, runner->context);
        const size_t *found = pcre2_get_ovector_pointer(runner->match);
        if (status == PCRE2_ERROR_NOMATCH) {
            bool is_over = end == job->end || (job->flags & REGEX_ANCHORED);
            job->starts.least = is_over ? UNBOUNDED : end;
            break;
        }
        if (status == PCRE2_ERROR_PARTIAL && origin + found[0] > first) {
            job->starts.least = origin + found[0];
            break;
        }
        if (status < 0)
            return status;
        accept_match(job, origin + MIN(found[0], found[1]), origin + found[1]);
    }
    return 0;
}

static int search_until(regex_job *job, int64_t work_floor)
{
    job->runner->work_floor = work_floor;
    /* Only the match limit bounds an expression that is too large for callouts. */
    int64_t steps = MAX(job->sweeping->report->work - work_floor, 0) / WORK_FOR_A_STEP;
    pcre2_set_match_limit(job->runner->context, (uint32_t)MIN(steps, UINT32_MAX));
    int status = 0;
    while (status == 0 && job->starts.least <= job->starts.most) {
        if (!findings_go_on(job->sweeping->report, MIN(job->end, REGEX_MAX_SPAN)))
            return PCRE2_ERROR_BADDATA;
        status = search_window(job);
    }
    return status;
}

static bool is_ruled_out(const regex_job *job, slice expression, int64_t work_floor)
{
    sweeper *s = job->sweeping;
    automaton widened = {0};
    bool may_match = true;
    if (automaton_build(&widened, expression, job->flags))
        may_match =
            automaton_may_match(&widened, &s->in->bytes, (range){job->starts.least, job->end},
                                &s->window, s->report, work_floor);
    VECTOR_FREE(&widened.nodes);
    return !may_match;
}

/*
 * Gives PCRE2 a small budget first. If that runs out, the automaton may show that nothing can
 * match; otherwise PCRE2 goes on with a large budget. Returns PCRE2's error, or 0.
 */
static int search(regex_job *job, slice expression)
{
    findings *report = job->sweeping->report;
    int64_t size = (int64_t)job->end;
    int64_t quick = QUICK_BASE_WORK + QUICK_WORK_FOR_A_BYTE * size;
    int64_t thorough = SEARCH_BASE_WORK + SEARCH_WORK_FOR_A_BYTE * size;
    int status = search_until(job, MAX(0, report->work - quick));
    if (status == 0 || report->stopped)
        return status;
    if (is_ruled_out(job, expression, MAX(0, report->work - thorough / 2)))
        return 0;
    return search_until(job, MAX(0, report->work - thorough));
}

void regex_search(regex_runner **runner, sweeper *s, const signature *owner, const pattern *p,
                  range starts, regex_match_fn *on_match, void *user)
{
    findings *report = s->report;
    if (!*runner)
        *runner = runner_new();
    if (!findings_check_memory(report, *runner != NULL))
        return;
    regex_job job = {*runner,        s,      code_for(*runner, s->rules, p),
                     p->regex_flags, starts, s->in->bytes.size,
                     on_match,       user};
    bool has_offset_range = p->place && starts.most > starts.least;
    if (has_offset_range && (p->regex_flags & REGEX_ENCLOSED))
        job.end = MIN(job.end, starts.most);
    job.starts.most = p->regex_flags & REGEX_ROLLING ? job.end : MIN(starts.most, job.end);
    job.runner->report = report;

    int status = PCRE2_ERROR_NOMEMORY;
    if (job.code)
        status = search(&job, slice_of(rule_text(s->rules, p->regex)));
    if (status == 0)
        return;
    job.runner->failures++;
    if (findings_check_memory(report, status != PCRE2_ERROR_NOMEMORY))
        findings_miss(report, SIGSIFT_CAUSE_WORK_LIMIT,
                      "the regular expression of %s reached its step limit",
                      rule_text(s->rules, owner->name));
}

uint64_t regex_failures(const regex_runner *runner)
{
    return runner ? runner->failures : 0;
}
