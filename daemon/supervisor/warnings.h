/* The warnings that stand at the moment, for the log and the status. For the main loop only. */
#pragma once

#include "daemon/common/warning.h"

typedef struct {
    text_list of_kind[WARNING_KINDS];
} warnings;

/* Replaces those of one kind, and takes `texts`. A text is logged when it is new. */
void warnings_set(warnings *w, warning_kind kind, text_list texts);

/* Sets all that follow from what a scanner said when it was ready. Call it again as time passes. */
void warnings_review_scanner(warnings *w, const json_t *facts);

/* Those about the sources, as the lines that a reload shows. */
void warnings_append_to(const warnings *w, text_list *lines);

/* The texts name paths, so they are only for administrators. */
void warnings_describe(const warnings *w, json_t *status, bool with_texts);

/* Takes a status's "sources". Others may be old for good reason, but this is published every day.
 */
text_list stale_dailies(const json_t *sources);

void warnings_release(warnings *w);
