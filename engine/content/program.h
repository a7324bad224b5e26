/* Finds the entry point and the sections of a PE or ELF file. */
#pragma once

#include "engine/search/haystack.h"

/* False if the headers make no sense. Sections are cut to the file's size. */
bool read_program_layout(const blob *bytes, content_kind kind, program_layout *layout, buffer *room,
                         findings *report);
