#include "engine/content/program.h"

typedef struct {
    const blob *bytes;
    program_layout *layout;
    buffer *room;
    findings *report;
} program;

/* Valid until the next call. NULL if the bytes are not all in the file. */
static const uint8_t *fetch(const program *p, uint64_t offset, uint64_t size)
{
    bool fits = offset <= p->bytes->size && size <= p->bytes->size - offset;
    return fits ? blob_read(p->bytes, offset, size, p->room, p->report) : NULL;
}

static bool add_section(const program *p, uint64_t offset, uint64_t size)
{
    offset = MIN(offset, p->bytes->size);
    section added = {offset, MIN(size, p->bytes->size - offset)};
    return findings_check_memory(p->report, VECTOR_PUSH(&p->layout->sections, added));
}

enum {
    PE_HEADER_POINTER = 0x3C,
    PE_SECTION_COUNT = 6, /* From the "PE" signature. */
    PE_OPTIONAL_SIZE = 20,
    PE_OPTIONAL = 24,
    PE_ENTRY = PE_OPTIONAL + 16,
    PE_MEMORY_ALIGNMENT = PE_OPTIONAL + 32,
    PE_FILE_ALIGNMENT = PE_OPTIONAL + 36,
    PE_HEADERS_SIZE = PE_OPTIONAL + 60,
    PE_SECTION_SIZE = 40,
    SECTION_ADDRESS = 12,
    SECTION_RAW_SIZE = 16,
    SECTION_RAW_OFFSET = 20,
    SECTOR = 512,
};

/* Windows rounds a section outwards to the file alignment, and section digests are taken so. */
static bool read_pe(const program *p)
{
    const uint8_t *pointer = fetch(p, PE_HEADER_POINTER, 4);
    uint64_t start = pointer ? load32(pointer) : UNBOUNDED;
    const uint8_t *header = fetch(p, start, PE_HEADERS_SIZE + 4);
    if (!header || memcmp(header, "PE\0\0", 4) != 0)
        return false;
    size_t count = load16(header + PE_SECTION_COUNT);
    uint64_t entry = load32(header + PE_ENTRY);
    uint64_t memory_step = MAX(load32(header + PE_MEMORY_ALIGNMENT), 1);
    uint64_t file_step = MAX(load32(header + PE_FILE_ALIGNMENT), 1);
    bool entry_in_headers = entry < load32(header + PE_HEADERS_SIZE);
    const uint8_t *table =
        fetch(p, start + PE_OPTIONAL + load16(header + PE_OPTIONAL_SIZE), count * PE_SECTION_SIZE);
    if (!table)
        return false;

    const uint8_t *end = table + count * PE_SECTION_SIZE;
    for (const uint8_t *row = table; row < end; row += PE_SECTION_SIZE) {
        uint64_t offset = load32(row + SECTION_RAW_OFFSET);
        if (load32(row + SECTION_RAW_SIZE) && offset % file_step && offset % SECTOR == 0)
            file_step = SECTOR;
    }
    for (const uint8_t *row = table; row < end; row += PE_SECTION_SIZE) {
        uint64_t address = load32(row + SECTION_ADDRESS) / memory_step * memory_step;
        if (!add_section(p, load32(row + SECTION_RAW_OFFSET) / file_step * file_step,
                         round_up(load32(row + SECTION_RAW_SIZE), file_step)))
            return false;
        const section *added = VECTOR_LAST(&p->layout->sections);
        if (entry >= address && entry - address < added->size)
            p->layout->entry_point = added->offset + entry - address;
    }
    if (entry_in_headers)
        p->layout->entry_point = entry;
    return true;
}

/* Where the fields lie, in a 32-bit and in a 64-bit file. */
typedef struct {
    unsigned word;
    unsigned segment_table, section_table, segment_count, section_count;
    unsigned segment_size, segment_offset, segment_address, segment_length;
    unsigned section_size, section_offset, section_length;
} elf_class;

enum { ELF_CLASS = 4, ELF_BYTE_ORDER = 5, ELF_ENTRY = 24, ELF_SMALLEST_HEADER = 52 };

static uint64_t elf_number(const uint8_t *bytes, unsigned size, bool big_endian)
{
    uint64_t value = 0;
    for (unsigned i = 0; i < size; i++)
        value = value << 8 | bytes[big_endian ? i : size - 1 - i];
    return value;
}

static bool read_elf(const program *p)
{
    static const elf_class classes[] = {{4, 28, 32, 44, 48, 32, 4, 8, 20, 40, 16, 20},
                                        {8, 32, 40, 56, 60, 56, 8, 16, 40, 64, 24, 32}};
    uint8_t header[64] = {0};
    size_t size = MIN(p->bytes->size, sizeof header);
    const uint8_t *start = size >= ELF_SMALLEST_HEADER ? fetch(p, 0, size) : NULL;
    if (!start || (start[ELF_CLASS] != 1 && start[ELF_CLASS] != 2))
        return false;
    memcpy(header, start, size);
    const elf_class *c = &classes[header[ELF_CLASS] - 1];
    bool big = header[ELF_BYTE_ORDER] == 2;

    uint64_t entry = elf_number(header + ELF_ENTRY, c->word, big);
    uint64_t count = elf_number(header + c->segment_count, 2, big);
    const uint8_t *row =
        fetch(p, elf_number(header + c->segment_table, c->word, big), count * c->segment_size);
    for (; row && count && p->layout->entry_point == UNBOUNDED; count--, row += c->segment_size) {
        uint64_t address = elf_number(row + c->segment_address, c->word, big);
        if (entry >= address && entry - address < elf_number(row + c->segment_length, c->word, big))
            p->layout->entry_point =
                saturating_add(elf_number(row + c->segment_offset, c->word, big), entry - address);
    }

    count = elf_number(header + c->section_count, 2, big);
    row = fetch(p, elf_number(header + c->section_table, c->word, big), count * c->section_size);
    for (; row && count; count--, row += c->section_size) {
        if (!add_section(p, elf_number(row + c->section_offset, c->word, big),
                         elf_number(row + c->section_length, c->word, big)))
            return false;
    }
    return true;
}

bool read_program_layout(const blob *bytes, content_kind kind, program_layout *layout, buffer *room,
                         findings *report)
{
    program p = {bytes, layout, room, report};
    layout->entry_point = UNBOUNDED;
    layout->sections.count = 0;
    return kind == KIND_PE ? read_pe(&p) : kind == KIND_ELF && read_elf(&p);
}
