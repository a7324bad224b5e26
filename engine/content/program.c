#include "engine/content/program.h"

static bool add_section(cursor file, program_layout *layout, section added)
{
    added.offset = MIN(added.offset, cursor_left(&file));
    added.size = MIN(added.size, cursor_left(&file) - added.offset);
    return findings_check_memory(file.window->report, VECTOR_PUSH(&layout->sections, added));
}

static uint64_t field_at(cursor record, uint64_t offset, size_t size, bool is_big_endian)
{
    cursor_skip(&record, offset);
    return take_number(&record, size, is_big_endian);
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
    PE_NAME_SIZE = 8,
    SECTOR = 512,
};

static section take_pe_section(cursor *table)
{
    cursor row = take_cursor(table, PE_SECTION_SIZE);
    cursor name = take_cursor(&row, PE_NAME_SIZE);
    section stated = {0};
    take_c_string(&name, stated.name, sizeof stated.name);
    stated.memory_size = take_le32(&row);
    stated.address = take_le32(&row);
    stated.size = take_le32(&row);
    stated.offset = take_le32(&row);
    return stated;
}

/* If sections start at sectors but not at the stated alignment, Windows goes by the sectors. */
static uint64_t true_file_alignment(cursor table, uint64_t stated_alignment)
{
    while (cursor_left(&table)) {
        section stated = take_pe_section(&table);
        if (stated.size && stated.offset % stated_alignment && stated.offset % SECTOR == 0)
            return SECTOR;
    }
    return stated_alignment;
}

/* Windows rounds a section outwards to the file alignment, and section digests are taken so. */
static bool read_pe(cursor file, program_layout *layout)
{
    cursor pointer = cursor_from(file, PE_HEADER_POINTER);
    cursor from_header = cursor_from(file, take_le32(&pointer));
    const uint8_t *header = cursor_peek(&from_header, PE_HEADERS_SIZE + 4);
    if (pointer.has_failed || !header || memcmp(header, "PE\0\0", 4) != 0)
        return false;
    uint64_t entry = load32(header + PE_ENTRY);
    uint64_t memory_step = MAX(load32(header + PE_MEMORY_ALIGNMENT), 1);
    uint64_t file_step = MAX(load32(header + PE_FILE_ALIGNMENT), 1);
    bool is_entry_in_headers = entry < load32(header + PE_HEADERS_SIZE);
    cursor table = cursor_at(from_header, PE_OPTIONAL + (uint64_t)load16(header + PE_OPTIONAL_SIZE),
                             (uint64_t)load16(header + PE_SECTION_COUNT) * PE_SECTION_SIZE);
    if (table.has_failed)
        return false;

    file_step = true_file_alignment(table, file_step);
    while (cursor_left(&table)) {
        section rounded = take_pe_section(&table);
        rounded.address = rounded.address / memory_step * memory_step;
        rounded.offset = rounded.offset / file_step * file_step;
        rounded.size = round_up(rounded.size, file_step);
        if (!add_section(file, layout, rounded))
            return false;
        const section *added = VECTOR_LAST(&layout->sections);
        if (entry >= added->address && entry - added->address < added->size)
            layout->entry_point = added->offset + entry - added->address;
    }
    if (is_entry_in_headers)
        layout->entry_point = entry;
    return true;
}

/* Where the fields lie, in a 32-bit and in a 64-bit file. */
typedef struct {
    unsigned word;
    unsigned segment_table, section_table, segment_count, section_count, name_section;
    unsigned segment_size, segment_offset, segment_address, segment_length;
    unsigned section_size, section_address, section_offset, section_length;
} elf_class;

typedef struct {
    cursor file;
    const elf_class *fields;
    bool is_big_endian;
} elf;

enum { ELF_CLASS = 4, ELF_BYTE_ORDER = 5, ELF_ENTRY = 24, ELF_SMALLEST_HEADER = 52 };

static uint64_t elf_word(const elf *e, cursor record, uint64_t offset)
{
    return field_at(record, offset, e->fields->word, e->is_big_endian);
}

static cursor elf_table(const elf *e, unsigned pointer, unsigned count, unsigned row_size)
{
    return cursor_at(e->file, elf_word(e, e->file, pointer),
                     field_at(e->file, count, 2, e->is_big_endian) * row_size);
}

static uint64_t elf_entry_offset(const elf *e)
{
    const elf_class *at = e->fields;
    uint64_t entry = elf_word(e, e->file, ELF_ENTRY);
    cursor table = elf_table(e, at->segment_table, at->segment_count, at->segment_size);
    while (cursor_left(&table)) {
        cursor row = take_cursor(&table, at->segment_size);
        uint64_t address = elf_word(e, row, at->segment_address);
        if (entry >= address && entry - address < elf_word(e, row, at->segment_length))
            return saturating_add(elf_word(e, row, at->segment_offset), entry - address);
    }
    return UNBOUNDED;
}

/* The names lie elsewhere in the file, so they are read after the table, in one go. */
static void name_elf_sections(const elf *e, program_layout *layout, const uint32_t *name_offsets)
{
    uint64_t index = field_at(e->file, e->fields->name_section, 2, e->is_big_endian);
    if (index >= layout->sections.count)
        return;
    const section *holder = &layout->sections.items[index];
    cursor strings = cursor_at(e->file, holder->offset, holder->size);
    slice names = cursor_peek_some(&strings, MIB);
    for (size_t i = 0; i < layout->sections.count; i++) {
        section *named = &layout->sections.items[i];
        slice name = slice_from(names, MIN(name_offsets[i], names.length));
        memcpy(named->name, name.text,
               strnlen(name.text, MIN(name.length, sizeof named->name - 1)));
    }
}

static bool read_elf_sections(const elf *e, program_layout *layout)
{
    const elf_class *at = e->fields;
    cursor table = elf_table(e, at->section_table, at->section_count, at->section_size);
    VECTOR(uint32_t) name_offsets = {0};
    bool has_memory = true;
    while (has_memory && cursor_left(&table)) {
        cursor row = take_cursor(&table, at->section_size);
        uint64_t size = elf_word(e, row, at->section_length);
        uint32_t name = (uint32_t)field_at(row, 0, sizeof name, e->is_big_endian);
        section stated = {elf_word(e, row, at->section_offset), size,
                          elf_word(e, row, at->section_address), size};
        has_memory =
            findings_check_memory(e->file.window->report, VECTOR_PUSH(&name_offsets, name)) &&
            add_section(e->file, layout, stated);
    }
    if (has_memory && name_offsets.count)
        name_elf_sections(e, layout, name_offsets.items);
    VECTOR_FREE(&name_offsets);
    return has_memory;
}

static bool read_elf(cursor file, program_layout *layout)
{
    static const elf_class classes[] = {{4, 28, 32, 44, 48, 50, 32, 4, 8, 20, 40, 12, 16, 20},
                                        {8, 32, 40, 56, 60, 62, 56, 8, 16, 40, 64, 16, 24, 32}};
    const uint8_t *header = cursor_peek(&file, ELF_SMALLEST_HEADER);
    if (!header || (header[ELF_CLASS] != 1 && header[ELF_CLASS] != 2))
        return false;
    elf e = {file, &classes[header[ELF_CLASS] - 1], header[ELF_BYTE_ORDER] == 2};
    layout->entry_point = elf_entry_offset(&e);
    return read_elf_sections(&e, layout);
}

bool read_program_layout(cursor file, content_kind kind, program_layout *layout)
{
    *layout = (program_layout){.entry_point = UNBOUNDED};
    if (kind == KIND_PE)
        return read_pe(file, layout);
    return kind == KIND_ELF && read_elf(file, layout);
}
