/* The ways in which most formats turn a stretch of their bytes into a member. */
#pragma once

#include "engine/content/cursor.h"
#include "engine/unpack/unpacker.h"

/* Scans bytes that lie in the file as they are, without copying them. False at a limit. */
bool scan_stored(unpacker *u, cursor bytes, const char *name, const ancestor *container);

/* Appends all that is left of `in`. False at a limit. */
bool member_copy(member *m, cursor in);

typedef enum {
    DECODED,
    DECODE_CUT_SHORT, /* The input ended before the data did. */
    DECODE_DAMAGED,
    DECODE_STOPPED, /* By a limit or a failure, which has been reported. */
} decode_outcome;

typedef enum { RAW_DEFLATE, ZLIB_DEFLATE } deflate_form;

/*
 * Appends the inflated bytes, and moves `in` past the compressed ones. What came before any damage
 * is kept. A wrong checksum is no damage, since few programs would stop at it.
 */
decode_outcome member_inflate(member *m, cursor *in, deflate_form form);

/* Opens a member, inflates into it, reports any damage, and scans it. False at a limit. */
bool scan_inflated(unpacker *u, cursor *in, deflate_form form, const char *name,
                   const ancestor *container);
