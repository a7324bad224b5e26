/* What a search runs on: a file, a member of a container, or a view of either. */
#pragma once

#include "base/vector.h"
#include "engine/content/ancestor.h"
#include "engine/content/entry.h"
#include "engine/content/program.h"
#include "engine/database/tables.h"

typedef struct {
    blob bytes;
    content_kind kind;
    uint32_t searched_as;         /* Kinds whose signatures have seen these bytes already. */
    const program_layout *layout; /* NULL unless it is a program. */
    const ancestor *parent;       /* NULL unless it is a member. */
    const char *view;
    const entry_facts *entry; /* Only for KIND_NAME. */
} haystack;

bool signature_applies(const rule_set *rules, const signature *s, const haystack *to);

/* The offsets at which a pattern may begin. False if there are none. */
bool resolve_place(const place *at, const haystack *in, range *starts);

/* `allowed` is what resolve_place() gave. Some places are only a few offsets within that. */
bool may_start_at(const place *at, const haystack *in, range allowed, uint64_t start);
