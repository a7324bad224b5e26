#include "daemon/common/lookalikes.h"

static const struct {
    uint32_t first;
    uint32_t last;
    const char *what;
} lookalikes[] = {
    {0x00A0, 0x00A0, "looks like a space"},
    {0x00AD, 0x00AD, "is invisible"},
    {0x00B4, 0x00B4, "looks like a quote"},
    {0x2000, 0x200A, "looks like a space"},
    {0x200B, 0x200F, "is invisible"},
    {0x2010, 0x2015, "looks like a hyphen"},
    {0x2018, 0x201F, "looks like a quote"},
    {0x2024, 0x2026, "looks like dots"},
    {0x2028, 0x202E, "is invisible"},
    {0x202F, 0x202F, "looks like a space"},
    {0x2032, 0x2033, "looks like a quote"},
    {0x2044, 0x2044, "looks like a slash"},
    {0x205F, 0x205F, "looks like a space"},
    {0x2060, 0x2069, "is invisible"},
    {0x2212, 0x2212, "looks like a hyphen"},
    {0x2215, 0x2215, "looks like a slash"},
    {0x2217, 0x2217, "looks like an asterisk"},
    {0x3000, 0x3000, "looks like a space"},
    {0xFB00, 0xFB04, "is a ligature that looks like several letters"},
    {0xFEFF, 0xFEFF, "is invisible"},
    {0xFF01, 0xFF5E, "is the full-width form of an ASCII character"},
};

static bool is_greek_or_cyrillic(uint32_t c)
{
    return c >= 0x0370 && c <= 0x04FF;
}

/* Names in other alphabets are fine. One such letter within a Latin word is a slip. */
static const char *what_is_wrong_with(uint32_t c, uint8_t before, uint8_t after)
{
    bool touches_latin_letter = ascii_is_letter(before) || ascii_is_letter(after);
    if (is_greek_or_cyrillic(c) && touches_latin_letter)
        return "is a Greek or Cyrillic letter that may look like a Latin one";
    for (size_t i = 0; i < COUNT_OF(lookalikes); i++) {
        if (c >= lookalikes[i].first && c <= lookalikes[i].last)
            return lookalikes[i].what;
    }
    return NULL;
}

static bool is_within_one_of(const text_list *texts, slice line, size_t at)
{
    for (size_t i = 0; i < texts->count; i++) {
        const char *text = texts->items[i];
        for (size_t start = at - MIN(at, strlen(text) - 1); start <= at; start++) {
            if (slice_starts_with(slice_from(line, start), text))
                return true;
        }
    }
    return false;
}

static void search_line(const char *path, unsigned number, slice line, const text_list *trusted,
                        text_list *found)
{
    const uint8_t *bytes = (const uint8_t *)line.text;
    unsigned column = 1;
    for (size_t at = 0, size; at < line.length; at += size, column++) {
        uint32_t c;
        size = utf8_decode(bytes + at, line.length - at, &c);
        if (size == 0)
            return;
        uint8_t before = at > 0 ? bytes[at - 1] : ' ';
        uint8_t after = at + size < line.length ? bytes[at + size] : ' ';
        bool starts_comment = c == '#' && ascii_is_space(before);
        if (starts_comment)
            return;
        const char *what = what_is_wrong_with(c, before, after);
        if (what && !is_within_one_of(trusted, line, at)) {
            PUSH(found,
                 format_text("%s:%u:%u: the character U+%04X %s; if it was pasted, type it anew",
                             path, number, column, c, what));
            return;
        }
    }
}

void find_lookalikes(const char *path, slice text, const text_list *trusted, text_list *found)
{
    slice line;
    for (unsigned number = 1; text.length; number++) {
        slice_cut(text, '\n', &line, &text);
        search_line(path, number, line, trusted, found);
    }
}
