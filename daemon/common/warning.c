#include "daemon/common/warning.h"

#include <assert.h>
#include <time.h>

#include "daemon/common/display.h"

enum { SOURCES_WORTH_A_LINE = 10 };

const char *warning_name(warning_kind kind)
{
    static const char *const names[WARNING_KINDS] = {
        "setting",          "empty_source", "source_vanished", "source_shrank", "rule_broken",
        "source_went_back", "source_stale", "load_failed",     "sandbox",       "blocking"};
    assert(kind < WARNING_KINDS);
    return names[kind];
}

static char *describe_source(const json_t *source)
{
    uint64_t signatures = get_number(source, "signatures");
    buffer text = {0};
    PRINT(&text, "%s: %lu signature%s",
          *get_text(source, "path") ? get_text(source, "path") : "a file", signatures,
          plural(signatures));
    if (get_number(source, "skipped"))
        PRINT(&text, ", %lu skipped", get_number(source, "skipped"));
    if (get_number(source, "allow_entries"))
        PRINT(&text, ", %lu allowed", get_number(source, "allow_entries"));
    if (get_number(source, "version"))
        PRINT(&text, ", version %lu", get_number(source, "version"));
    PRINT(&text, ", %s old", show_age(time(NULL) - (int64_t)get_number(source, "time")).text);
    return (char *)text.items;
}

text_list describe_sources(const json_t *sources)
{
    text_list lines = {0};
    const json_t *oldest = NULL;
    for (size_t i = 0; i < json_array_size(sources); i++) {
        const json_t *source = json_array_get(sources, i);
        if (i < SOURCES_WORTH_A_LINE)
            PUSH(&lines, describe_source(source));
        else if (!oldest || get_number(source, "time") < get_number(oldest, "time"))
            oldest = source;
    }
    if (oldest) {
        char *text = describe_source(oldest);
        PUSH(&lines, format_text("%zu more, of which the oldest is %s",
                                 json_array_size(sources) - SOURCES_WORTH_A_LINE, text));
        free(text);
    }
    return lines;
}
