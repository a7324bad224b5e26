/*
 * Joins the pieces of a string with long gaps, such as { 41 42 [300-] 43 44 [0-500] 45 }.
 *
 * It goes from the last piece to the first. A match of a piece is kept if a kept match of the next
 * starts at the right distance, and it then reaches as far as the first of those does.
 */
#include "engine/search/yara/matches.h"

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
            if (first == rest->matches.count)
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
