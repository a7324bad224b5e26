/*
 * Joins the pieces of a string with long gaps, such as { 41 42 [300-] 43 44 [0-500] 45 }.
 *
 * It goes from the last piece to the first. A match of a piece is kept if a kept match of the next
 * starts at the right distance, and it then reaches as far as the first of those does.
 */
#include "engine/search/yara/matches.h"

enum { SWEPT_BYTES_FOR_A_TRY = 32 };

typedef struct {
    string_finder *finder;
    string_state found;
} continuations;

static bool on_continuation(void *user, string_match match)
{
    continuations *c = user;
    return list_match(c->finder, &c->found, match);
}

void list_only_continuations(string_finder *f, uint32_t piece)
{
    const yara_string *s = string_at(f, piece);
    string_state *before = state_of(f, piece - 1);
    string_state *own = state_of(f, piece);
    uint64_t size = f->sweeping->in->bytes.size;
    uint64_t tries = before->matches.count * (s->gap_most - s->gap_least + (uint64_t)1);
    if (s->gap_most == NO_MOST || (tries > size / SWEPT_BYTES_FOR_A_TRY && !own->is_full))
        return;
    continuations c = {f};
    bool is_whole = true;
    for (size_t i = 0; is_whole && i < before->matches.count; i++) {
        string_match *match = &before->matches.items[i];
        is_whole = measure_match(f, piece - 1, match);
        uint64_t end = match->start + match->length;
        range starts = {end + s->gap_least, MIN(end + s->gap_most, size - 1)};
        if (is_whole && starts.least <= starts.most)
            is_whole = try_starts(f, piece, starts, on_continuation, &c);
        is_whole &= !c.found.is_full;
    }
    clear_matches(f, is_whole ? own : &c.found);
    if (is_whole) {
        own->matches = c.found.matches;
        own->swept_until = UNBOUNDED;
    }
}

static bool keep_continued(string_finder *f, uint32_t piece, const string_state *rest,
                           string_state *kept)
{
    const yara_string *next = string_at(f, piece + 1);
    string_state *own = state_of(f, piece);
    for (size_t i = 0; i < own->matches.count; i++) {
        string_match match = own->matches.items[i];
        if (!measure_match(f, piece, &match))
            return false;
        if (rest) {
            uint64_t end = match.start + match.length;
            size_t first = matches_before(rest, end + next->gap_least);
            if (first >= rest->matches.count)
                continue;
            string_match continuation = rest->matches.items[first];
            if (next->gap_most != NO_MOST && continuation.start > end + next->gap_most)
                continue;
            match.length = continuation.start + continuation.length - match.start;
        }
        if (!list_match(f, kept, match))
            return false;
    }
    return true;
}

bool join_pieces(string_finder *f, uint32_t chain)
{
    string_state *joined = state_of(f, chain);
    bool is_whole = true;
    for (uint32_t i = 1; is_whole && i <= string_at(f, chain)->piece_count; i++) {
        string_state kept = {0};
        is_whole = keep_continued(f, chain - i, i > 1 ? joined : NULL, &kept);
        clear_matches(f, joined);
        joined->matches = kept.matches;
    }
    if (!is_whole)
        clear_matches(f, joined);
    return is_whole;
}
