/* Finds the entry point and the sections of a PE or ELF file. */
#pragma once

#include "engine/content/cursor.h"
#include "engine/database/tables.h"

typedef struct {
    uint64_t offset; /* In the file. These two are cut to the file's size. */
    uint64_t size;
    uint64_t address; /* In memory. For PE, it counts from the start of the image. */
    uint64_t memory_size;
    char name[16];  /* Cut short if need be. */
    uint32_t flags; /* Only for PE. */
} section;

typedef struct {
    uint64_t entry_point; /* As a file offset; UNBOUNDED if it is not in the file. */
    VECTOR(section) sections;

    /* Only for PE. Addresses count from the start of the image, and are 0 for what is missing. */
    uint64_t header; /* The offset of "PE". */
    uint64_t end;    /* Of all that the headers describe. Anything after it has been appended. */
    uint64_t image_base;
    uint64_t entry_address;
    uint64_t imports_address;
    uint64_t resources_address;
    bool is_64_bit;
    VECTOR(uint64_t) version_keys; /* See find_version_keys(). */
} program_layout;

enum { SECTION_IS_CODE = 0x20000000 };
#define SECTION_IS_WRITABLE 0x80000000U

/* False if it is no program, or its headers make no sense. Release it in any case. */
bool read_program_layout(cursor file, content_kind kind, program_layout *layout);
void program_layout_release(program_layout *layout);

/* The section of a PE file in which this address lies when it is loaded, or NULL. */
const section *section_at_address(const program_layout *layout, uint64_t address);

/* The bytes that Windows would load at this address and after it. It has failed if there are none.
 */
cursor bytes_at_address(cursor file, const program_layout *layout, uint64_t address);
