/* Tells a Windows program within other bytes from a chance "MZ". */
#include "engine/unpack/embedded.h"

const format pe_format = {"pe", "MSEXE",
                          .description = "A Windows program that holds or packs another"};

uint64_t measure_pe(cursor from_start)
{
    enum { HEADER_POINTER = 0x3C, FARTHEST_HEADER = 4096, OPTIONAL_MAGIC = 24, MOST_SECTIONS = 96 };
    cursor pointer = cursor_from(from_start, HEADER_POINTER);
    uint32_t offset = take_le32(&pointer);
    if (offset > FARTHEST_HEADER)
        return 0;
    cursor at_header = cursor_from(from_start, offset);
    const uint8_t *header = cursor_peek(&at_header, OPTIONAL_MAGIC + 2);
    if (!header || memcmp(header, "PE\0\0", 4) != 0 || load16(header + 6) - 1U >= MOST_SECTIONS ||
        (load16(header + OPTIONAL_MAGIC) != 0x10B && load16(header + OPTIONAL_MAGIC) != 0x20B))
        return 0;
    program_layout layout;
    uint64_t size = read_program_layout(from_start, KIND_PE, &layout) ? layout.end : 0;
    program_layout_release(&layout);
    return size;
}
