/* Finds a string's matches within a stretch of the file, without the matcher. */
#include "engine/search/yara/matches.h"

enum {
    EDGE_BYTES = 4, /* Assertions and whole words look a wide character beyond a match. */
    CHUNK = 64 * 1024,
    FEW_STARTS = 8, /* So many are quicker to try one by one than to read backwards for. */
};

static bool load(string_finder *f, uint64_t from, uint64_t to, regex_input *in)
{
    const blob *bytes = &f->sweeping->in->bytes;
    *in = (regex_input){.origin = from - MIN(from, EDGE_BYTES), .file_size = bytes->size};
    uint64_t size = MIN(to + EDGE_BYTES, bytes->size) - in->origin;
    in->data = blob_read(bytes, in->origin, size, &f->window, f->sweeping->report);
    return in->data != NULL;
}

static bool has_width(const yara_string *s, bool is_wide)
{
    return s->flags & (is_wide ? STRING_WIDE : STRING_NARROW);
}

static bool is_letter_or_digit_at(const regex_input *in, uint64_t offset)
{
    if (offset >= in->file_size || in->file_size - offset <= in->is_wide)
        return false;
    const uint8_t *at = in->data + (offset - in->origin);
    return ascii_is_alnum(at[0]) && (!in->is_wide || at[1] == 0);
}

/* Sets the match's length if there is one, and to NO_MATCH if not. */
static bool run_regex(string_finder *f, const yara_string *s, regex_input in, length_wanted wanted,
                      string_match *match)
{
    bool fullword = s->flags & STRING_FULLWORD;
    match->length = NO_MATCH;
    for (int is_wide = 0; is_wide <= 1 && match->length == NO_MATCH; is_wide++) {
        in.is_wide = is_wide;
        if (!has_width(s, is_wide))
            continue;
        if (fullword && is_letter_or_digit_at(&in, match->start - 1 - in.is_wide))
            continue;
        range bytes = {match->start, MIN(match->start + s->reach[is_wide], in.file_size)};
        if (!dfa_match(&f->automata, s->regex, &in, bytes, fullword ? PREFERRED_LENGTH : wanted,
                       &match->length))
            return false;
        if (fullword && match->length != NO_MATCH &&
            is_letter_or_digit_at(&in, match->start + match->length))
            match->length = NO_MATCH;
    }
    if (match->length != NO_MATCH && wanted == ANY_LENGTH && !fullword)
        match->length = UNMEASURED;
    return true;
}

bool measure_match(string_finder *f, uint32_t string, string_match *match)
{
    const yara_string *s = string_at(f, string);
    if (match->length != UNMEASURED || !s->regex)
        return true;
    regex_input in;
    string_match measured = *match;
    if (!load(f, match->start, match->start + MAX(s->reach[0], s->reach[1]), &in) ||
        !run_regex(f, s, in, PREFERRED_LENGTH, &measured))
        return false;
    match->length = measured.length == NO_MATCH ? 0 : measured.length;
    return true;
}

static bool mark_starts(string_finder *f, const yara_string *s, regex_input in, range starts,
                        uint8_t *marks)
{
    memset(marks, false, starts.most - starts.least + 1);
    for (int is_wide = 0; is_wide <= 1; is_wide++) {
        in.is_wide = is_wide;
        uint64_t end = MIN(starts.most + s->reach[is_wide] + 1, in.file_size);
        if (has_width(s, is_wide) &&
            !dfa_mark_starts(&f->automata, s->regex, &in, starts, end, marks))
            return false;
    }
    return true;
}

/*
 * Trying one start mostly ends after a few bytes, while reading backwards for all starts begins a
 * whole reach beyond them. So starts are tried one by one until that has cost as much.
 */
static bool try_regex(string_finder *f, const yara_string *s, range starts, match_fn *on_match,
                      void *user)
{
    findings *report = f->sweeping->report;
    uint32_t longest = MAX(s->reach[0], s->reach[1]);
    for (uint64_t from = starts.least; from <= starts.most; from += CHUNK) {
        size_t count = MIN(CHUNK, starts.most - from + 1);
        regex_input in;
        if (!load(f, from, from + count + longest, &in) ||
            !findings_check_memory(report, VECTOR_RESERVE(&f->marks, count)))
            return false;
        uint8_t *marks = memset(f->marks.items, true, count);
        int64_t work_floor = report->work - longest;
        bool is_marked = false;
        for (uint8_t *at = marks; (at = memchr(at, true, count - (size_t)(at - marks))); at++) {
            string_match match = {from + (uint64_t)(at - marks)};
            if (!run_regex(f, s, in, ANY_LENGTH, &match))
                return false;
            if (match.length != NO_MATCH && !on_match(user, match))
                return true;
            range rest = {match.start + 1, from + count - 1};
            if (is_marked || report->work > work_floor || rest.least + FEW_STARTS > rest.most)
                continue;
            is_marked = true;
            if (!mark_starts(f, s, in, rest, at + 1))
                return false;
        }
    }
    return true;
}

/* The bytes that a match may start with, and some more. */
static byte_set first_bytes_of(const rule_set *rules, const part *parts, size_t count)
{
    byte_set bytes = {{0}};
    for (size_t i = 0; i < count; i++) {
        const op *first = &rules->ops.items[parts[i].first_op];
        first += first->kind == OP_BEHIND && parts[i].op_count > 1;
        if (first->kind > OP_NOCASE) {
            memset(bytes.bits, 0xFF, sizeof bytes.bits);
            break;
        }
        set_add(&bytes, rules->bytes.items[first->data]);
        set_add(&bytes, rules->bytes.items[first->data] ^ 0x20);
    }
    return bytes;
}

/* What lies at one offset can be asked even when all work is spent. */
static bool load_chunk(sweeper *w, uint64_t first, uint64_t last, uint64_t longest_match)
{
    uint64_t more = MIN(last - first, CHUNK - 1);
    w->report->work -= (int64_t)more;
    if (more && (w->report->work < 0 || !findings_go_on(w->report, more)))
        return false;
    return load_window(w, first, first + more + longest_match, EDGE_BYTES);
}

static bool try_parts(string_finder *f, const yara_string *s, range starts, match_fn *on_match,
                      void *user)
{
    sweeper *w = f->sweeping;
    const part *parts = &w->rules->parts.items[s->first_part];
    uint64_t longest = 0;
    for (uint32_t i = 0; i < s->part_count; i++)
        longest = MAX(longest, parts[i].longest);
    byte_set first_bytes = first_bytes_of(w->rules, parts, s->part_count);
    for (uint64_t start = starts.least; start <= starts.most; start++) {
        if ((start - starts.least) % CHUNK == 0 && !load_chunk(w, start, starts.most, longest))
            return false;
        if (!set_holds(first_bytes.bits, w->check.data[start - w->check.origin]))
            continue;
        uint32_t i = 0;
        while (i < s->part_count && !verify_at_start(&w->check, &parts[i], start - w->check.origin))
            i++;
        if (i < s->part_count &&
            !on_match(user, (string_match){start, s->regex ? UNMEASURED : parts[i].longest}))
            break;
    }
    return true;
}

bool try_starts(string_finder *f, uint32_t string, range starts, match_fn *on_match, void *user)
{
    const yara_string *s = string_at(f, string);
    bool is_exact = s->flags & STRING_EXACT;
    return (is_exact ? try_parts : try_regex)(f, s, starts, on_match, user);
}

/* As in libyara, a match starts at a character, unless the text has none. */
yara_value text_matches(string_finder *f, uint32_t regex, slice text)
{
    size_t count = MAX(text.length, 1);
    if (!findings_check_memory(f->sweeping->report, VECTOR_RESERVE(&f->marks, count)))
        return UNKNOWN;
    uint8_t *marks = memset(f->marks.items, 0, count);
    regex_input in = {(const uint8_t *)text.text, 0, text.length};
    if (!dfa_mark_starts(&f->automata, regex, &in, (range){0, count - 1}, text.length, marks))
        return UNKNOWN;
    return number_value(memchr(marks, true, count) != NULL);
}
