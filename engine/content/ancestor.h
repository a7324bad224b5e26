/* The chain of containers around a member, innermost first. */
#pragma once

typedef struct ancestor {
    const char *name;        /* Of its format. */
    const char *other_names; /* That it answers to, between spaces; or NULL. */
    const struct ancestor *outer;
} ancestor;
