/* Normalised views of text and HTML, in which case and spacing no longer hide anything. */
#pragma once

#include "engine/content/spool.h"

typedef struct html_moves html_moves;

/* One thread's working memory. */
typedef struct {
    buffer *room;
    html_moves *moves[2]; /* NULL at first. */
} viewer;

void viewer_release(viewer *v);

/* Each writes the view of `from` to `into`. A failure is reported. */
typedef bool view_fn(const blob *from, spooled *into, viewer *with);

/* Lower case, each run of white space as one space, and only printable ASCII. */
view_fn make_text_view;

/* Lower case, without comments, with entities decoded and spacing made regular. */
view_fn make_html_markup_view;

/* The same without tags, scripts and styles, but with the targets of links and images. */
view_fn make_html_text_view;
