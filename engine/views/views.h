/*
 * A view is a normalised copy of a file, in which case and spacing no longer hide anything. Each
 * has a file that defines its row, and a line in the table in views.c.
 */
#pragma once

#include "engine/content/spool.h"
#include "engine/views/picture/patches.h"

enum { MOST_VIEWS = 8 };

typedef struct html_moves html_moves;

/* One thread's working memory. */
typedef struct {
    buffer *room;
    html_moves *moves[2]; /* NULL at first. */
    const patch_set *patches;
} viewer;

void viewer_release(viewer *v);

/* What decides which views a file has. */
typedef struct {
    content_kind kind;
    uint64_t size;
    bool has_html;       /* It is HTML, or an image with HTML in it. */
    bool is_nearly_text; /* It is of no known type, and ClamAV would take it for text. */
} view_clues;

#define NO_VIEW KIND_COUNT

typedef struct {
    const char *name; /* As in a hit. */
    uint32_t kinds;   /* The KIND_BIT() of each kind that `choose` can give. */
    /* The kind of this file's view, or NO_VIEW. */
    content_kind (*choose)(const view_clues *file);
    /* Writes the view of `from` to `into`. A failure is reported. */
    bool (*make)(const blob *from, spooled *into, viewer *with);
    bool can_be_named; /* As a signature's `view`, which then applies to all of `kinds`. */
    bool has_digests;  /* Feeds hold digests of it. */
    /* In place of `make`, for a view that is searched in a way of its own while it is made. */
    void (*search)(const haystack *file, viewer *with, findings *report);
} view;

/* In the order in which they are searched. NULL after the last. */
const view *view_at(size_t index);
