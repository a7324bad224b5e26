/* The fields that ClamAV's body and logical signatures have in common. */
#pragma once

#include "engine/compile/pattern_writer.h"

/* The functionality level of the ClamAV release whose formats we follow, 1.4. */
enum { CLAMAV_LEVEL = 216 };

/* One line being loaded. A function that returns false has set `lacking` or `why`. */
typedef struct {
    builder *b;
    signature_draft draft;
    const char *lacking; /* The line is valid but unsupported, for this reason. */
    problem why;
} clamav_line;

static inline bool lacks(clamav_line *line, const char *reason)
{
    line->lacking = reason;
    return false;
}

/* Splits at colons. The fields that are missing are empty. */
size_t split_fields(slice text, slice *fields, size_t most);

/* Generation 0 is what directly holds the file. CL_TYPE_ANY means something else in each use. */
bool require_parent(clamav_line *line, size_t generation, slice type, const char *for_any);

/* The KIND_BIT() for a type such as CL_TYPE_PDF, or 0 if no signature can be for it alone. */
uint32_t kinds_of_clamav_type(slice type);

/* Either bound may be empty. */
bool parse_levels(clamav_line *line, slice least, slice most);
bool parse_target(clamav_line *line, slice text);
bool parse_clamav_offset(clamav_line *line, slice text, place *at);
bool add_clamav_pattern(clamav_line *line, slice name, slice hex, pattern_modifiers modifiers,
                        const place *at);
