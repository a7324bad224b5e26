/* What the files behind strings.h share: each string's list of matches, and ways to fill it. */
#pragma once

#include "engine/search/yara/strings.h"

/* Matches of a string that is counted. More are listed only once a rule is known to need them. */
enum { ENOUGH_AT_FIRST = 1024 };

static inline const yara_string *string_at(const string_finder *f, uint32_t string)
{
    return &f->sweeping->rules->yara_strings.items[string];
}

/* matches.c. The state, ready to be changed. */
string_state *state_of(string_finder *f, uint32_t string);
void clear_matches(string_finder *f, string_state *state);

/* Keeps the list in order. False, with `is_full` set, if there is no room. */
bool list_match(string_finder *f, string_state *state, string_match added);

/* How many matches start before `offset`. */
size_t matches_before(const string_state *state, uint64_t offset);

/* Every match that starts before this is in the list. */
uint64_t listed_until(string_finder *f, uint32_t string);

/* confirm.c. These return false on failure. The callback returns whether more are of use. */
typedef bool match_fn(void *user, string_match found);
bool try_starts(string_finder *f, uint32_t string, range starts, match_fn *on_match, void *user);
bool measure_match(string_finder *f, uint32_t string, string_match *match);

/* chain.c. Lists the matches of a chain from those of its pieces. */
bool join_pieces(string_finder *f, uint32_t chain);

/*
 * chain.c. If that is cheap or the only way, lists just those matches of a piece that may continue
 * one of the piece before, whose list is complete. This list then passes for complete too.
 */
void list_only_continuations(string_finder *f, uint32_t piece);
