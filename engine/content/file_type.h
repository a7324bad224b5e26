/* Tells what a file is from its content. The rules follow ClamAV's, for its signatures' sake. */
#pragma once

#include "engine/content/blob.h"
#include "engine/database/tables.h"

enum { FILE_HEAD_SIZE = 36 * 1024 }; /* Reaches an ISO image's first volume descriptor. */

/* `head` is the start of the file. Text may yet turn out to be HTML further on. */
content_kind kind_of_head(const uint8_t *head, size_t size);

/*
 * The KIND_BIT() of each other kind that ClamAV or a lenient program would take the file for. One
 * that is not `wanted` may be left out.
 */
uint32_t further_kinds_of_head(const uint8_t *head, size_t size, content_kind kind,
                               uint32_t wanted);

/*
 * ClamAV takes whatever could be UTF-16 for text, and much binary data could. So its signatures
 * for text still find a script that starts with a few control characters.
 */
bool is_text_to_clamav(const uint8_t *head, size_t size);

bool is_utf16_html(const uint8_t *head, size_t size);

/* Whether a tag that marks HTML is anywhere in these bytes. */
bool holds_html(const blob *bytes, buffer *room, findings *report);
