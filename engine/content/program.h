/* Finds the entry point and the sections of a PE or ELF file. */
#pragma once

#include "engine/content/blob.h"
#include "engine/database/tables.h"

typedef struct {
    uint64_t offset;
    uint64_t size;
} section;

/* Of a program. Everything is a file offset. */
typedef struct {

    uint64_t entry_point; /* UNBOUNDED if it is not in the file. */
    VECTOR(section) sections;
} program_layout;

/* False if the headers make no sense. Sections are cut to the file's size. */
bool read_program_layout(const blob *bytes, content_kind kind, program_layout *layout, buffer *room,
                         findings *report);
