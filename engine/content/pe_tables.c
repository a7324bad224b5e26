#include "engine/content/pe_tables.h"

#include <stdio.h>

enum { LONGEST_NAME = 256, MOST_IMPORTS = 65536 };

static void take_lower_name(cursor in, char name[LONGEST_NAME])
{
    in.end = MIN(in.end, in.at + LONGEST_NAME);
    take_c_string(&in, name, LONGEST_NAME);
    for (char *at = name; *at; at++)
        *at = (char)ascii_lower((uint8_t)*at);
}

static void list_function(cursor file, const program_layout *layout, const char *library,
                          uint64_t thunk, buffer *list)
{
    enum { HINT_SIZE = 2 };
    char name[LONGEST_NAME] = "";
    bool is_ordinal = thunk >> (layout->is_64_bit ? 63 : 31);
    slice known = is_ordinal ? name_of_ordinal(library, (uint16_t)thunk) : slice_of("");
    if (!is_ordinal)
        take_lower_name(bytes_at_address(file, layout, (uint32_t)thunk + HINT_SIZE), name);
    else if (known.length)
        snprintf(name, sizeof name, "%.*s", SLICE_ARGS(known));
    else
        snprintf(name, sizeof name, "ord%u", (uint16_t)thunk);
    bool has_extension =
        has_suffix(library, ".dll") || has_suffix(library, ".sys") || has_suffix(library, ".ocx");
    int length = (int)(strlen(library) - (has_extension ? strlen(".dll") : 0));
    if (*name)
        findings_check_memory(
            file.window->report,
            buffer_printf(list, "%s%.*s.%s", list->count ? "," : "", length, library, name));
}

/* A row for each library points to its name and to two lists of functions, of which one may be 0.
 */
void list_imports(cursor file, const program_layout *layout, buffer *list)
{
    enum { ROW_SIZE = 20, NAME = 12, SECOND_LIST = 16 };
    cursor rows = bytes_at_address(file, layout,
                                   layout->imports_address ? layout->imports_address : UNBOUNDED);
    size_t count = 0;
    for (uint8_t row[ROW_SIZE];
         count++ < MOST_IMPORTS && take_copy(&rows, row, sizeof row) && load32(row + NAME);) {
        char library[LONGEST_NAME];
        take_lower_name(bytes_at_address(file, layout, load32(row + NAME)), library);
        cursor thunks = bytes_at_address(file, layout, load32(row) ? load32(row) : UNBOUNDED);
        if (thunks.has_failed)
            thunks = bytes_at_address(file, layout, load32(row + SECOND_LIST));
        for (uint64_t thunk; count++ < MOST_IMPORTS && findings_go_on(file.window->report, KIB) &&
                             (thunk = take_number(&thunks, layout->is_64_bit ? 8 : 4, false));)
            list_function(file, layout, library, thunk, list);
    }
}

typedef struct {
    cursor file;
    program_layout *layout;
    cursor resources;
    size_t visits_left;
} version_search;

/* Version information is a tree of records: three numbers, a key in UTF-16, and a value or more. */
static void note_keys(version_search *s, cursor records, unsigned depth)
{
    enum { ROOT, FILE_INFO, TABLE, STRING, KEY = 6, FIXED_INFO_SIZE = 52 };
    static const char strings_key[] = "S\0t\0r\0i\0n\0g\0F\0i\0l\0e\0I\0n\0f\0o\0\0";
    uint64_t origin = records.at;
    while (cursor_left(&records) > KEY && s->visits_left) {
        s->visits_left--;
        cursor size_field = records;
        size_t size = take_le16(&size_field);
        cursor record = cursor_from(take_cursor(&records, MAX(size, KEY)), KEY);
        cursor_skip(&records, MIN((origin - records.at) % 4, cursor_left(&records)));
        uint64_t key = record.at;
        if (depth == STRING) {
            findings_check_memory(s->file.window->report,
                                  VECTOR_PUSH(&s->layout->version_keys, key));
            continue;
        }
        if (depth == FILE_INFO && !take_if(&record, (slice){strings_key, sizeof strings_key}))
            continue;
        while (depth != FILE_INFO && take_le16(&record))
            continue;
        cursor_skip(&record, (origin - record.at) % 4 + (depth == ROOT ? FIXED_INFO_SIZE : 0));
        note_keys(s, record, depth + 1);
    }
}

/* Resources are a tree too, of type, name and language. */
static void search_resources(version_search *s, uint32_t offset, unsigned depth)
{
    enum { COUNTS = 12, TYPE_VERSION = 16, LEVELS = 3 };
    const uint32_t is_folder = 0x80000000;
    cursor in = cursor_from(s->resources, offset & ~is_folder);
    if (depth == LEVELS) {
        cursor data = bytes_at_address(s->file, s->layout, take_le32(&in));
        note_keys(s, take_cursor(&data, take_le32(&in)), 0);
        return;
    }
    cursor_skip(&in, COUNTS);
    size_t count = take_le16(&in);
    for (count += take_le16(&in); count && s->visits_left && !in.has_failed; count--) {
        s->visits_left--;
        uint32_t id = take_le32(&in);
        uint32_t target = take_le32(&in);
        if (depth > 0 || id == TYPE_VERSION)
            search_resources(s, target, depth + 1);
    }
}

static int compare_offsets(const void *a, const void *b)
{
    return COMPARE(load64(a), load64(b));
}

void find_version_keys(cursor file, program_layout *layout)
{
    enum { MOST_VISITS = 4096 };
    if (layout->resources_address == 0)
        return;
    cursor resources = bytes_at_address(file, layout, layout->resources_address);
    search_resources(&(version_search){file, layout, resources, MOST_VISITS}, 0, 0);
    VECTOR_SORT(&layout->version_keys, compare_offsets);
}
