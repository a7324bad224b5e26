/* Recognises archives and compressed files by their content, and scans what they hold. */
#pragma once

#include "engine/unpack/archive_reader.h"

/* NULL if the head is that of none. Zips are left to unpack_zip(), since they can start anywhere.
 */
const archive_format_info *archive_format_of(const uint8_t *head, size_t size);

void unpack_archive(unpacker *u, const archive_format_info *format, blob bytes,
                    const ancestor *parent);

bool starts_as_zip(const uint8_t *head, size_t size);

/* Does nothing unless the bytes start or end like a zip. */
void unpack_zip(unpacker *u, blob bytes, const ancestor *parent, bool is_other_container);
