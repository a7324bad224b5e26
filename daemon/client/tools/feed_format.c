#include "daemon/client/tools/feed_format.h"

static bool is_number(slice text)
{
    return slice_to_number(text, &(uint64_t){0});
}

static bool is_digest(slice text)
{
    uint8_t bytes[32];
    return (text.length == 32 || text.length == 40 || text.length == 64) && hex_decode(text, bytes);
}

static bool is_number_or_any(slice text)
{
    return is_number(text) || slice_is(text, "*");
}

static const char *extension_for_clamav_line(slice line)
{
    enum { ENTRY_FIELDS = 10 };
    slice field[ENTRY_FIELDS];
    size_t count = slice_split(line, ';', field, 4);
    if (count == 4 && slice_holds_nocase(field[1], "target:"))
        return ".ldb";
    count = slice_split(line, ':', field, ENTRY_FIELDS);
    if (count < 3)
        return NULL;
    if (is_digest(field[0]) && is_number_or_any(field[1]))
        return ".hsb";
    if (is_number_or_any(field[0]) && is_digest(field[1]))
        return ".msb";
    if (count == ENTRY_FIELDS &&
        (slice_starts_with(field[1], "CL_TYPE_") || slice_is(field[1], "*")))
        return ".cdb";
    return count >= 4 && is_number_or_any(field[1]) ? ".ndb" : NULL;
}

static bool starts_yaml(slice line)
{
    static const char *const starts[] = {"{",           "---",    "%YAML",       "version:",
                                         "signatures:", "allow:", "\"version\"", "\"signatures\"",
                                         "\"allow\""};
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        if (slice_starts_with(line, starts[i]))
            return true;
    }
    return false;
}

static bool starts_yara(slice line)
{
    size_t length = 0;
    while (length < line.length && ascii_is_alnum(line.text[length]))
        length++;
    bool is_keyword =
        list_has_word("rule private global import include", (slice){line.text, length}) &&
        (length == line.length || strchr(" \t\"", line.text[length]));
    return is_keyword || slice_starts_with(line, "//") || slice_starts_with(line, "/*");
}

const char *extension_for(slice head)
{
    if (slice_starts_with(head, "ClamAV-VDB:"))
        return ".cvd";
    if (looks_like_utf16((const uint8_t *)head.text, head.length))
        return ".yaml";
    slice_take(&head, "\xEF\xBB\xBF");
    slice line = {"", 0};
    while (head.length && (line.length == 0 || line.text[0] == '#')) {
        slice_cut(head, '\n', &line, &head);
        line = slice_trim(line);
    }
    if (starts_yaml(line))
        return ".yaml";
    return starts_yara(line) ? ".yar" : extension_for_clamav_line(line);
}
