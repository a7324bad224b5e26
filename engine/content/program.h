/* Finds the entry point and the sections of a PE or ELF file. */
#pragma once

#include "engine/content/cursor.h"
#include "engine/database/tables.h"

typedef struct {
    uint64_t offset; /* In the file. These two are cut to the file's size. */
    uint64_t size;
    uint64_t address; /* In memory. For PE, it counts from the start of the image. */
    uint64_t memory_size;
    char name[16]; /* Cut short if need be. */
} section;

typedef struct {
    uint64_t entry_point; /* As a file offset; UNBOUNDED if it is not in the file. */
    VECTOR(section) sections;
} program_layout;

/* False if it is no program, or its headers make no sense. Free the sections in any case. */
bool read_program_layout(cursor file, content_kind kind, program_layout *layout);
