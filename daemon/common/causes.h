/* Why a file is `incomplete`, in the words that users see, and what they may choose to do about it.
 */
#pragma once

#include "daemon/common/json.h"

/* A name for one or more flags of sigsift_unread. */
typedef struct {
    const char *name;
    unsigned flags;
} named_cause;

enum { ACCEPTABLE_CAUSES = 4, CAUSE_COUNT = 5 };

/* No setting can accept those after the first ACCEPTABLE_CAUSES. */
extern const named_cause causes[CAUSE_COUNT];

json_t *causes_to_json(unsigned unread);

/* The flags for a finding's "causes". One that is unknown or missing counts as interrupted. */
unsigned causes_of_finding(const json_t *finding);

/* Adds the flags for a list such as "encrypted,limit", or complains. */
bool parse_causes(const char *option, const char *list, unsigned *unread);

/* The flags for which clamd clients get something other than ERROR. */
typedef struct {
    unsigned passed;    /* OK. */
    unsigned heuristic; /* FOUND, under the name of one of ClamAV's heuristics. */
} incomplete_policy;

static inline bool are_all_accepted(unsigned unread, unsigned accepted)
{
    return unread != 0 && (unread & ~accepted) == 0;
}
