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
    PE_BEFORE_FLAGS = 12,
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
    cursor_skip(&row, PE_BEFORE_FLAGS);
    stated.flags = take_le32(&row);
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

static void read_pe_directories(cursor header, program_layout *layout)
{
    enum { MAGIC_OF_64_BITS = 0x20B, IMPORTS = 1, RESOURCES = 2, CERTIFICATES = 4, ROW_SIZE = 8 };
    cursor optional = cursor_from(header, PE_OPTIONAL);
    layout->is_64_bit = field_at(optional, 0, 2, false) == MAGIC_OF_64_BITS;
    layout->image_base =
        layout->is_64_bit ? field_at(optional, 24, 8, false) : field_at(optional, 28, 4, false);
    cursor_skip(&optional, layout->is_64_bit ? 108 : 92);
    uint64_t count = take_le32(&optional);
    cursor rows = take_cursor(&optional, count * ROW_SIZE);
    layout->imports_address = field_at(rows, (size_t)IMPORTS * ROW_SIZE, 4, false);
    layout->resources_address = field_at(rows, (size_t)RESOURCES * ROW_SIZE, 4, false);
    /* This one is an offset, since certificates are not loaded. They count if they come next. */
    cursor_skip(&rows, (size_t)CERTIFICATES * ROW_SIZE);
    uint64_t start = take_le32(&rows);
    if (start - layout->end < ROW_SIZE)
        layout->end = start + take_le32(&rows);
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

    layout->header = from_header.at - file.at;
    layout->end = table.end - file.at;
    layout->entry_address = entry;
    file_step = true_file_alignment(table, file_step);
    while (cursor_left(&table)) {
        section rounded = take_pe_section(&table);
        layout->end = MAX(layout->end, rounded.size ? rounded.offset + rounded.size : 0);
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
    read_pe_directories(from_header, layout);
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

void program_layout_release(program_layout *layout)
{
    VECTOR_FREE(&layout->sections);
    VECTOR_FREE(&layout->version_keys);
}

const section *section_at_address(const program_layout *layout, uint64_t address)
{
    /* Windows allows no more, and a look-up is made for each import. */
    enum { MOST_SECTIONS = 96 };
    for (size_t i = MIN(layout->sections.count, MOST_SECTIONS); i--;) {
        const section *tried = &layout->sections.items[i];
        if (address - tried->address < MAX(tried->size, tried->memory_size))
            return tried;
    }
    return NULL;
}

cursor bytes_at_address(cursor file, const program_layout *layout, uint64_t address)
{
    const section *holder = section_at_address(layout, address);
    if (holder)
        return cursor_from(cursor_at(file, holder->offset, holder->size),
                           address - holder->address);
    bool is_in_headers = layout->sections.count == 0 || address < layout->sections.items->address;
    return cursor_from(file, is_in_headers ? address : UNBOUNDED);
}
