/* The ways in which most formats turn a stretch of their bytes into a member. */
#pragma once

#include "engine/content/cursor.h"
#include "engine/unpack/unpacker.h"

/* Scans bytes that lie in the file as they are, without copying them. False at a limit. */
bool scan_stored(unpacker *u, cursor bytes, const char *name, const ancestor *container);

/* Scans `content` as a member, and what lies before and after it in `whole` as two more. */
void scan_wrapped(unpacker *u, cursor whole, cursor content, const char *name,
                  const ancestor *container);

/*
 * For a text that is gathered while other members open and close, such as a listing. Scans it and
 * empties it. Do so at the end, and whenever it has reached MOST_GATHERED bytes.
 */
enum { MOST_GATHERED = 4 * 1024 * 1024 };
void scan_gathered(unpacker *u, buffer *bytes, const char *name, const ancestor *container);

/* Appends all that is left of `in`. False at a limit. */
bool member_copy(member *m, cursor in);

typedef enum {
    DECODED,
    DECODE_CUT_SHORT, /* The input ended before the data did. */
    DECODE_DAMAGED,
    DECODE_STOPPED, /* By a limit or a failure, which has been reported. */
} decode_outcome;

/* Reports it if it is damage. */
void report_outcome(unpacker *u, const char *format_name, decode_outcome outcome);

typedef enum { RAW_DEFLATE, ZLIB_DEFLATE } deflate_form;

bool starts_as_zlib(cursor in);

/*
 * Appends the inflated bytes, and moves `in` past the compressed ones. What came before any damage
 * is kept. A wrong checksum is no damage, since few programs would stop at it.
 */
decode_outcome member_inflate(member *m, cursor *in, deflate_form form);

/* Opens a member, inflates into it, reports any damage, and scans it. False at a limit. */
bool scan_inflated(unpacker *u, cursor *in, deflate_form form, const char *name,
                   const ancestor *container);
