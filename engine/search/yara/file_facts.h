/* What a condition can ask about a file, beside its strings. */
#pragma once

#include "base/map.h"
#include "engine/search/haystack.h"
#include "engine/search/yara/operators.h"

/* Read when the rules are opened, because a confined process cannot look users up later. */
typedef struct {
    map name_of; /* From uid + 1 to an offset in `names`. */
    buffer names;
} user_names;

bool user_names_read(user_names *users);
void user_names_release(user_names *users);

enum { FACT_PAGES = 8 };

typedef struct {
    const user_names *users;
    findings *report;
    const haystack *in;
    int64_t owner;          /* The file's user, or -1. */
    yara_value entry_point; /* UNKNOWN until it is asked for. */
    struct {
        uint64_t number; /* From 1. */
        const uint8_t *bytes;
        buffer room;
    } pages[FACT_PAGES];
} file_facts;

void facts_begin(file_facts *f, const haystack *in, int64_t owner);
void facts_release(file_facts *f);

/* `form` is the value of a Y_READ. */
yara_value read_integer(file_facts *f, uint64_t offset, unsigned form);
yara_value external_value(const file_facts *f, yara_external which);

/* entry_point.c */
yara_value entry_point_of(file_facts *f);
