/* The chain of containers around a member, innermost first. */
#pragma once

#include "base/basics.h"

typedef enum {
    SCAN_IN_FULL,
    SEARCH_ONLY, /* It is a scrap, or a second form of a member whose own members are scanned. */
    UNPACK_ONLY, /* Its bytes are searched with its container's, and mean nothing as a file. */
} treatment;

typedef struct ancestor {
    const char *name;        /* Of its format. */
    const char *other_names; /* That it answers to, between spaces; or NULL. */
    const struct ancestor *outer;
    /* The KIND_BIT() of each kind that the member counts as, beside its own. */
    uint32_t member_kinds;
    /* The member lies in a mail as it is, where any parts within it are found anyway. */
    bool is_verbatim;
    treatment of_member;
} ancestor;
