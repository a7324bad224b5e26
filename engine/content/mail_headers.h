/* Tells mail from other text, by its header lines. */
#pragma once

#include "base/text.h"

typedef enum { NOT_MAIL, MAYBE_MAIL, MAIL } mail_likeness;

/* MAIL if a leading header line is peculiar to mail; MAYBE_MAIL if they go on to the end. */
mail_likeness likeness_to_mail(slice head);

/* Whether ClamAV's signatures for mail apply, although the text does not start with headers. */
bool is_mail_to_clamav(slice head);

/* Without a byte order mark and empty lines before the first header. */
slice skip_mail_padding(slice head);

/* Whether the text starts with the "From " line of an mbox, and a header after it. */
bool starts_with_envelope(slice text);

/* The length of the field name that starts a header line, or 0. Markup is never one. */
size_t header_name_length(slice line);
