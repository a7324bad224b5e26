/* The two forms of a macro's source: as it was typed, and as it stands in a project's listing. */
#pragma once

#include "engine/unpack/decode.h"

/* Undoes the compression of MS-OVBA. What came before any damage is kept. */
decode_outcome member_expand_vba(member *m, cursor in);

/* Where a module's source is being added to a listing. Starts as zeros. */
typedef struct {
    bool is_in_string;
    bool has_blank;      /* A run of blanks is held back... */
    bool has_underscore; /* ...and so is a "_" after it, which may continue the line. */
    bool is_joining;
} listing_state;

/*
 * Outside strings, it writes lower case and one space for a run of blanks, and joins lines that are
 * continued. `Shell  ("A B") _<CR><LF> , 0` becomes `shell ("A B") , 0`. False if memory ran out.
 */
bool list_vba_source(listing_state *state, slice source, buffer *listing);
