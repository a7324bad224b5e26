/*
 * YARA's keyword `entrypoint`. It is not the entry point of content/program.h: it knows only x86
 * PE files and little-endian ELF files, and is 0 where their tables do not say.
 */
#include "engine/search/yara/file_facts.h"

static uint64_t field(file_facts *f, uint64_t offset, unsigned size)
{
    if (size == 8)
        return field(f, offset, 4) | field(f, offset + 4, 4) << 32;
    return (uint64_t)read_integer(f, offset, size).number;
}

static yara_value entry_of_pe(file_facts *f)
{
    enum { FILE_HEADER = 24, HEADERS = 248, SECTION_SIZE = 40, MOST_SECTIONS = 60 };
    uint64_t size = f->in->bytes.size;
    uint64_t header = field(f, 60, 4);
    uint64_t machine = field(f, header + 4, 2);
    if (header > INT32_MAX || size <= header + HEADERS || field(f, header, 4) != load32("PE\0\0") ||
        (machine != 0x14C && machine != 0x8664))
        return UNDEFINED;
    uint64_t entry = field(f, header + 40, 4);
    uint64_t count = field(f, header + 6, 2);
    uint64_t row = header + FILE_HEADER + field(f, header + 20, 2);
    uint64_t address = 0;
    uint64_t offset = 0;
    for (uint64_t i = 0; i < MIN(count, MOST_SECTIONS); i++, row += SECTION_SIZE) {
        if (row + SECTION_SIZE >= size)
            return number_value(0);
        uint64_t start = field(f, row + 12, 4);
        if (entry >= start && address <= start) {
            address = start;
            offset = field(f, row + 20, 4);
        }
    }
    return number_value((int64_t)(offset + entry - address));
}

/* Where the fields lie: those of the table in the file's header, and then those of a row. */
typedef struct {
    unsigned table, count, row_size, offset, address, size;
} elf_table;

static yara_value entry_of_elf(file_facts *f)
{
    enum { EXECUTABLE = 2, WITHOUT_BYTES = 8 };
    static const elf_table segments[] = {{28, 44, 32, 4, 8, 20}, {32, 56, 56, 8, 16, 40}};
    static const elf_table sections[] = {{32, 48, 40, 16, 12, 20}, {40, 60, 64, 24, 16, 32}};
    uint64_t size = f->in->bytes.size;
    uint64_t is_64_bit = field(f, 4, 1) - 1;
    if (is_64_bit > 1 || size < (is_64_bit ? 64 : 52))
        return UNDEFINED;
    unsigned word = is_64_bit ? 8 : 4;
    bool has_segments = field(f, 16, 2) == EXECUTABLE;
    const elf_table *at = has_segments ? &segments[is_64_bit] : &sections[is_64_bit];
    uint64_t entry = field(f, 24, word);
    uint64_t row = field(f, at->table, word);
    uint64_t count = field(f, at->count, 2);
    if (row == 0 || saturating_add(row, count * at->row_size) > size)
        return number_value(0);
    for (; count; count--, row += at->row_size) {
        uint64_t type = field(f, row + 4, 4);
        uint64_t address = field(f, row + at->address, word);
        bool has_bytes = has_segments || (type != 0 && type != WITHOUT_BYTES);
        if (has_bytes && entry >= address && entry < address + field(f, row + at->size, word))
            return number_value((int64_t)(field(f, row + at->offset, word) + entry - address));
    }
    return number_value(0);
}

yara_value entry_point_of(file_facts *f)
{
    if (f->entry_point.state != VALUE_UNKNOWN)
        return f->entry_point;
    f->entry_point = UNDEFINED;
    if (field(f, 0, 2) == load16("MZ"))
        f->entry_point = entry_of_pe(f);
    else if (field(f, 0, 4) == load32("\177ELF"))
        f->entry_point = entry_of_elf(f);
    return f->entry_point;
}
