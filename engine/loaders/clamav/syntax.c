#include "engine/loaders/clamav/syntax.h"

#include "engine/loaders/hex_pattern.h"

bool parse_levels(clamav_line *line, slice least, slice most)
{
    range levels = ANY_RANGE;
    if ((least.length && !slice_to_number(least, &levels.least)) ||
        (most.length && !slice_to_number(most, &levels.most)))
        return FAIL(&line->why, "the engine level is not a number");
    return range_holds(levels, CLAMAV_LEVEL) || lacks(line, "meant for another version of ClamAV");
}

bool parse_target(clamav_line *line, slice text)
{
    static const uint32_t kinds[] = {
        [0] = RAW_KINDS | KIND_BIT(KIND_TEXT_VIEW) | KIND_BIT(KIND_HTML_VIEW),
        [1] = KIND_BIT(KIND_PE),
        [2] = KIND_BIT(KIND_OLE2),
        [3] = KIND_BIT(KIND_HTML_VIEW),
        [4] = KIND_BIT(KIND_MAIL),
        [5] = KIND_BIT(KIND_IMAGE),
        [6] = KIND_BIT(KIND_ELF),
        [7] = KIND_BIT(KIND_TEXT_VIEW),
        [9] = KIND_BIT(KIND_MACHO),
        [10] = KIND_BIT(KIND_PDF),
        [11] = KIND_BIT(KIND_FLASH),
        [12] = KIND_BIT(KIND_JAVA),
    };
    uint64_t target = 0;
    if (!slice_is(text, "*") && !slice_to_number(text, &target))
        return FAIL(&line->why, "the target \"%.*s\" is not a number", SLICE_ARGS(text));
    line->draft.kinds = target < COUNT_OF(kinds) ? kinds[target] : 0;
    return line->draft.kinds || lacks(line, "unknown target type");
}

static bool take_origin(slice *text, place *at, bool *backwards)
{
    uint64_t section = 0;
    *backwards = false;
    if (slice_take(text, "EOF-")) {
        at->origin = FROM_END;
        *backwards = true;
    } else if (slice_take(text, "EP+") || (*backwards = slice_take(text, "EP-"))) {
        at->origin = FROM_ENTRY;
    } else if (slice_take(text, "SL+")) {
        at->origin = FROM_LAST_SECTION;
    } else if (slice_take(text, "S")) {
        at->origin = slice_take(text, "E") ? WITHIN_SECTION : FROM_SECTION;
        if (!slice_take_number(text, &section) || section > UINT16_MAX ||
            (at->origin == FROM_SECTION && !slice_take(text, "+")))
            return false;
    } else {
        at->origin = FROM_START;
    }
    at->section = (uint32_t)section;
    return true;
}

bool parse_clamav_offset(clamav_line *line, slice text, place *at)
{
    *at = (place){.origin = FROM_ANYWHERE};
    if (slice_is(text, "*"))
        return true;
    if (slice_is(text, "VI"))
        return lacks(line, "needs PE version information");
    if (slice_take(&text, "$"))
        return lacks(line, "needs macro groups");

    slice rest = text;
    bool backwards;
    uint64_t distance = 0;
    if (!take_origin(&rest, at, &backwards) ||
        (at->origin != WITHIN_SECTION && !slice_take_number(&rest, &distance)) ||
        (slice_take(&rest, ",") && !slice_take_number(&rest, &at->range)) || rest.length ||
        distance > INT64_MAX / 2)
        return FAIL(&line->why, "bad offset \"%.*s\"", SLICE_ARGS(text));
    at->delta = backwards ? -(int64_t)distance : (int64_t)distance;

    uint32_t kinds = line->draft.kinds;
    if (at->origin < FROM_ENTRY || kinds == KIND_BIT(KIND_PE) || kinds == KIND_BIT(KIND_ELF))
        return true;
    return kinds == KIND_BIT(KIND_MACHO)
               ? lacks(line, "needs the layout of Mach-O files")
               : FAIL(&line->why, "the offset \"%.*s\" needs a target that is a program",
                      SLICE_ARGS(text));
}

bool add_clamav_pattern(clamav_line *line, slice name, slice hex, pattern_modifiers modifiers,
                        const place *at)
{
    /* Only the script view renames variables like this, so nothing else would ever match. */
    static const char renamed_variable[] = "6e303030";
    uint32_t kinds = line->draft.kinds;
    if ((kinds == KIND_BIT(KIND_HTML_VIEW) || kinds == KIND_BIT(KIND_TEXT_VIEW)) &&
        memmem(hex.text, hex.length, renamed_variable, strlen(renamed_variable)))
        return lacks(line, "needs the normalised script view");

    pattern_writer w;
    pattern_begin(&w, line->b, modifiers);
    return parse_hex_pattern(&w, hex, HEX_CLAMAV, &line->why) &&
           pattern_end(&w, name, at, &line->why);
}
