#include "engine/loaders/clamav/syntax.h"

#include "engine/loaders/hex_pattern.h"
#include "engine/unpack/formats.h"

static bool parse_optional_number(slice text, uint64_t *value)
{
    return text.length == 0 || slice_to_number(text, value);
}

bool parse_levels(clamav_line *line, slice least, slice most)
{
    range levels = ANY_RANGE;
    if (!parse_optional_number(least, &levels.least) || !parse_optional_number(most, &levels.most))
        return FAIL(&line->why, "the engine level is not a number");
    if (!range_holds(levels, CLAMAV_LEVEL))
        return lacks(line, "meant for another version of ClamAV");
    return true;
}

bool parse_target(clamav_line *line, slice text)
{
    static const uint32_t kinds[] = {
        [0] = RAW_KINDS | KIND_BIT(KIND_TEXT_VIEW) | KIND_BIT(KIND_HTML_VIEW) |
              KIND_BIT(KIND_SCRIPT_VIEW),
        [1] = KIND_BIT(KIND_PE),
        [2] = KIND_BIT(KIND_OLE2),
        [3] = KIND_BIT(KIND_HTML_VIEW) | KIND_BIT(KIND_SCRIPT_VIEW),
        [4] = KIND_BIT(KIND_MAIL),
        [5] = KIND_BIT(KIND_IMAGE),
        [6] = KIND_BIT(KIND_ELF),
        [7] = KIND_BIT(KIND_TEXT_VIEW) | KIND_BIT(KIND_SCRIPT_VIEW),
        [9] = KIND_BIT(KIND_MACHO),
        [10] = KIND_BIT(KIND_PDF),
        [11] = KIND_BIT(KIND_FLASH),
        [12] = KIND_BIT(KIND_JAVA),
    };
    uint64_t target = 0;
    if (!slice_is(text, "*") && !slice_to_number(text, &target))
        return FAIL(&line->why, "the target \"%.*s\" is not a number", SLICE_ARGS(text));
    line->draft.kinds = target < COUNT_OF(kinds) ? kinds[target] : 0;
    if (!line->draft.kinds)
        return lacks(line, "unknown target type");
    return true;
}

bool require_parent(clamav_line *line, size_t generation, slice type, const char *for_any)
{
    slice_take(&type, "CL_TYPE_");
    const format *container = format_of_clamav_type(type);
    if (!container && !slice_is(type, "ANY"))
        return lacks(line, "needs a container that is not unpacked");
    const char *name = container ? container->name : for_any;
    const char **slot = &line->draft.parents[generation];
    if (*slot && strcmp(*slot, name) != 0)
        return FAIL(&line->why, "Container and Intermediates contradict each other");
    *slot = name;
    return true;
}

uint32_t kinds_of_clamav_type(slice type)
{
    static const char *const types[KIND_TEXT_VIEW] = {
        [KIND_PE] = "MSEXE",
        [KIND_ELF] = "ELF",
        [KIND_MACHO] = "MACHO MACHO_UNIBIN",
        [KIND_OLE2] = "MSOLE2",
        [KIND_PDF] = "PDF",
        [KIND_IMAGE] = "GRAPHICS GIF PNG JPEG TIFF",
        [KIND_FLASH] = "SWF",
        [KIND_JAVA] = "JAVA",
        [KIND_TEXT] = "TEXT_ASCII TEXT_UTF8 TEXT_UTF16LE TEXT_UTF16BE SCRIPT",
        [KIND_HTML] = "HTML",
        [KIND_MAIL] = "MAIL",
    };
    slice_take(&type, "CL_TYPE_");
    for (size_t kind = 0; kind < COUNT_OF(types); kind++) {
        if (list_has_word(types[kind], type))
            return KIND_BIT(kind);
    }
    return 0;
}

size_t split_fields(slice text, slice *fields, size_t most)
{
    size_t count = slice_split(text, ':', fields, most);
    for (size_t i = 0; i < most; i++)
        fields[i] = i < count ? slice_trim(fields[i]) : slice_of("");
    return count;
}

static bool take_section_number(slice *text, place *at)
{
    uint64_t number;
    if (!slice_take_number(text, &number) || number > UINT16_MAX)
        return false;
    at->section = (uint32_t)number;
    return true;
}

static bool take_origin(slice *text, place *at, bool *backwards)
{
    *backwards = false;
    if (slice_take(text, "EOF-")) {
        at->origin = FROM_END;
        *backwards = true;
    } else if (slice_take(text, "EP+")) {
        at->origin = FROM_ENTRY;
    } else if (slice_take(text, "EP-")) {
        at->origin = FROM_ENTRY;
        *backwards = true;
    } else if (slice_take(text, "SL+")) {
        at->origin = FROM_LAST_SECTION;
    } else if (slice_take(text, "SE")) {
        at->origin = WITHIN_SECTION;
        return take_section_number(text, at);
    } else if (slice_take(text, "S")) {
        at->origin = FROM_SECTION;
        return take_section_number(text, at) && slice_take(text, "+");
    } else {
        at->origin = FROM_START;
    }
    return true;
}

/* For example 128, EOF-64, EP+4, S2+16 or SE1. A range may follow, as in EP+4,100. */
static bool parse_place(slice text, place *at)
{
    bool backwards;
    if (!take_origin(&text, at, &backwards))
        return false;
    if (at->origin != WITHIN_SECTION) {
        uint64_t distance;
        if (!slice_take_number(&text, &distance) || distance > INT64_MAX / 2)
            return false;
        at->delta = backwards ? -(int64_t)distance : (int64_t)distance;
    }
    if (slice_take(&text, ","))
        return slice_to_number(text, &at->range);
    return text.length == 0;
}

bool parse_clamav_offset(clamav_line *line, slice text, place *at)
{
    *at = (place){.origin = FROM_ANYWHERE};
    if (slice_is(text, "*"))
        return true;
    if (slice_take(&text, "$"))
        return lacks(line, "needs macro groups");

    if (slice_is(text, "VI"))
        at->origin = AT_VERSION_KEY;
    else if (!parse_place(text, at))
        return FAIL(&line->why, "bad offset \"%.*s\"", SLICE_ARGS(text));

    uint32_t kinds = line->draft.kinds;
    bool needs_program_layout = at->origin >= FROM_ENTRY;
    if (!needs_program_layout)
        return true;
    if (kinds == KIND_BIT(KIND_PE) || kinds == KIND_BIT(KIND_ELF))
        return true;
    if (kinds == KIND_BIT(KIND_MACHO))
        return lacks(line, "needs the layout of Mach-O files");
    return FAIL(&line->why, "the offset \"%.*s\" needs a target that is a program",
                SLICE_ARGS(text));
}

bool add_clamav_pattern(clamav_line *line, slice name, slice hex, pattern_modifiers modifiers,
                        const place *at)
{
    pattern_writer w;
    pattern_begin(&w, line->b, modifiers);
    if (!parse_hex_pattern(&w, hex, HEX_CLAMAV, &line->why))
        return false;
    return pattern_end(&w, name, at, &line->why);
}
