/* Normalised views of text and HTML, in which case and spacing no longer hide anything. */
#pragma once

#include "engine/content/spool.h"

/* Each writes the view of `from` to `into`. A failure is reported. */
typedef bool view_fn(const blob *from, spooled *into, buffer *room);

/* Lower case, each run of white space as one space, and only printable ASCII. */
view_fn make_text_view;

/* Lower case, without comments, with entities decoded and spacing made regular. */
view_fn make_html_markup_view;

/* The same without tags, scripts and styles, but with the targets of links and images. */
view_fn make_html_text_view;
