/*
 * Packers that have no unpacker here. A packed program starts in the packer's own code, so it is
 * known by those bytes, or by the section in which they lie. A name elsewhere in it proves nothing.
 */
#include "engine/unpack/programs/upx.h"

static const struct {
    const char *name;
    const char *entry_sections; /* Between spaces. */
    const char *entry_code;     /* In hex, with dots for any byte. */
} packers[] = {
    {"ASPack", ".aspack .ASPack", "60e803000000e9eb045d4555c3"},
    {"ASProtect", NULL, "6801......e801000000c3c3"},
    {"Enigma", ".enigma1 .enigma2"},
    {"FSG", NULL, "8725........619455a4b680ff13"},
    {"FSG", NULL, "be........ad93ad97ad5696b280"},
    {"kkrunchy", "kkrunchy"},
    {"MEW", "\2\xD2u\xDB\x8A\x16\xEB\xD4"},
    {"MPRESS", ".MPRESS1 .MPRESS2"},
    {"NsPack", ".nsp0 .nsp1 .nsp2 nsp0 nsp1", "9c60e8000000005db8070000002be8"},
    {"PECompact", "pec1 pec2 PEC2", "b8........5064ff35000000006489250000000033c08908"},
    {"PESpin", NULL, "eb016860e8000000008b1c24"},
    {"Petite", ".petite petite"},
    {"RLPack", ".RLPack .packed"},
    {"Themida", ".themida .winlice .taggant"},
    {"Upack", ".Upack .ByDwing PS\xFF\xD5\xAB\xEB\xE7\xC3"},
    {"VMProtect", ".vmp0 .vmp1 .vmp2"},
    {"WWPack", ".WWP32 .WWPACK", "53558be833dbeb60"},
    {"y0da's Cryptor", "yC .yC .yP .y0da",
     "60e8000000005d81ed........b9........8dbd........8bf7ac"},
};

static bool starts_with_code(cursor code, const char *hex)
{
    for (uint8_t wanted; hex && *hex; hex += 2) {
        uint8_t byte = take_byte(&code);
        if (code.has_failed || (hex_decode((slice){hex, 2}, &wanted) && byte != wanted))
            return false;
    }
    return hex != NULL;
}

/* It starts in code that it can change, after a place for code of which the file has no byte. */
static bool has_shape_of_packed_program(const program_layout *layout, const section *entry)
{
    const uint32_t changing_code = SECTION_IS_CODE | SECTION_IS_WRITABLE;
    const section *first = layout->sections.items;
    return entry > first && first->size == 0 && first->memory_size > 0 &&
           (first->flags & changing_code) == changing_code &&
           (entry->flags & changing_code) == changing_code;
}

static const char *packer_of(const candidate *file)
{
    const program_layout *layout = file->layout;
    const section *entry = section_at_address(layout, layout->entry_address);
    if (!entry)
        return NULL;
    cursor code = bytes_at_address(file->bytes, layout, layout->entry_address);
    for (size_t i = 0; i < COUNT_OF(packers); i++) {
        if ((*entry->name && list_has_word(packers[i].entry_sections, slice_of(entry->name))) ||
            starts_with_code(code, packers[i].entry_code))
            return packers[i].name;
    }
    return has_shape_of_packed_program(layout, entry) && !is_upx_program(file) ? "unknown" : NULL;
}

static probe_answer probe(const candidate *file)
{
    return maybe_if(file->kind == KIND_PE && file->layout && packer_of(file));
}

static void unpack(const candidate *file, const ancestor *self)
{
    (void)self;
    report_unsupported(file->into, "a program with a packer: %s", packer_of(file));
}

const format packers_format = {
    "packed", NULL, probe, unpack,
    "Always `incomplete`: programs packed with ASPack, FSG, MEW, MPRESS, "
    "PECompact, Petite, Themida, VMProtect and the like"};
