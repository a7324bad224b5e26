/*
 * What is known of the YARA strings in one file, and how more is found out.
 *
 * The first pass tells of the strings that it looks for. A question that this leaves open is
 * answered with as much effort as is allowed at the time, or else is UNKNOWN. Strings that need a
 * sweep of their own are only noted as wanted, so that one sweep can serve all rules.
 */
#pragma once

#include "engine/search/sweep.h"
#include "engine/search/yara/dfa.h"
#include "engine/search/yara/operators.h"

typedef enum {
    EFFORT_QUICK, /* What is known, and what lies at a given offset. */
    EFFORT_LOCAL, /* Also regexes near their parts, and searches of short stretches. */
    EFFORT_FULL,  /* Also regexes over the whole file, and long loops. */
    EFFORT_LAST,  /* Also after an operand that is unknown, since that will stay so. */
} effort;

#define UNMEASURED UINT32_MAX

typedef struct {
    uint64_t start;
    uint64_t length; /* UNMEASURED until someone asks. */
} string_match;

typedef struct {
    VECTOR(string_match) matches; /* By their starts. */
    VECTOR(range) candidates;     /* Starts at which its regex has yet to be tried. */
    size_t next_candidate;
    uint64_t swept_until; /* Each match that starts before this is listed, or is a candidate. */
    uint32_t enough;      /* So many matches end the sweep for it. 0 if it has had none. */
    uint32_t wanted;      /* The same for the next sweep. */
    bool is_touched;
    bool is_sorted;
    bool is_full;    /* No more matches can be listed. */
    bool was_probed; /* Then `probed` is the last offset that was asked about. */
    bool probe_matched;
    string_match probed;
} string_state;

typedef struct {
    uint32_t string;
    uint32_t matches;
} string_want;

typedef struct {
    sweeper *sweeping;
    dfa_cache automata;
    string_state *states; /* For each string. */
    VECTOR(uint32_t) touched;
    size_t listed;       /* Matches, in all. */
    bool had_first_pass; /* It went through to the end. */
    effort allowed;
    VECTOR(string_want) wants; /* An evaluation drops those that turn out not to matter. */
    VECTOR(uint32_t) to_sweep;
    const char *failure; /* Why a question could not be answered. */
    buffer window;
    buffer marks;
} string_finder;

/* `f` is zeroed. Release it even if this fails. */
bool finder_init(string_finder *f, sweeper *sweeping);
void finder_release(string_finder *f);

/* Forgets the file. */
void finder_reset(string_finder *f);

/* Takes the match of a string's part from the verifier. Returns whether more are of use. */
bool finder_note_match(string_finder *f, const part *p);

/* Keeps the wants for the next sweep. */
void finder_keep_wants(string_finder *f, size_t from);
void finder_drop_wants(string_finder *f);

/* False if nothing was wanted, or the sweep was cut short. */
bool finder_sweep(string_finder *f);

/* How many matches start in `starts`, counted up to `enough`. */
yara_value count_matches(string_finder *f, uint32_t string, range starts, uint64_t enough);

/* The start or length of a match, counted from 1. */
yara_value match_start(string_finder *f, uint32_t string, int64_t number);
yara_value match_length(string_finder *f, uint32_t string, int64_t number);

/* The earliest match that has been found, or the one at `offset` unless that is -1. */
bool known_match(string_finder *f, uint32_t string, int64_t offset, string_match *found);

/* Whether a regex matches somewhere in a text. */
yara_value text_matches(string_finder *f, uint32_t regex, slice text);
