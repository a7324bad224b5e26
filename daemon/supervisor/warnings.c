#include "daemon/supervisor/warnings.h"

#include <time.h>

#include "daemon/common/display.h"
#include "daemon/work/log.h"

enum { MOST_SHOWN = 20, STALE_SECONDS = 7 * 86400 };

static size_t shown_of(const text_list *texts)
{
    return MIN(texts->count, MOST_SHOWN);
}

static bool was_shown(const text_list *texts, const char *text)
{
    for (size_t i = 0; i < shown_of(texts); i++) {
        if (strcmp(texts->items[i], text) == 0)
            return true;
    }
    return false;
}

void warnings_set(warnings *w, warning_kind kind, text_list texts)
{
    text_list *before = &w->of_kind[kind];
    for (size_t i = 0; i < shown_of(&texts); i++) {
        if (!was_shown(before, texts.items[i]))
            log_line(LOG_WARNING, "warning: %s", texts.items[i]);
    }
    if (texts.count > MOST_SHOWN && texts.count != before->count)
        log_line(LOG_WARNING, "warning: there are %zu more like these", texts.count - MOST_SHOWN);
    if (texts.count == 0 && before->count)
        log_line(LOG_NOTICE, "the %s warning has ended", warning_name(kind));
    text_list_free(before);
    *before = texts;
}

text_list stale_dailies(const json_t *sources)
{
    text_list texts = {0};
    for (size_t i = 0; i < json_array_size(sources); i++) {
        const json_t *source = json_array_get(sources, i);
        const char *path = get_text(source, "path");
        int64_t age = time(NULL) - (int64_t)get_number(source, "time");
        if (slice_starts_with(slice_of(basename(path)), "daily.") && age > STALE_SECONDS)
            PUSH(&texts, format_text("%s is %s old; see whether freshclam is running", path,
                                     show_age(age).text));
    }
    return texts;
}

/* Landlock only doubles what seccomp forbids, and many containers lack it. */
static text_list holes_in(const json_t *sandbox)
{
    text_list texts = {0};
    if (!get_flag(sandbox, "seccomp"))
        PUSH(&texts, copy_text("the scanner runs without its sandbox, because the seccomp filter "
                               "was refused; let the service or container call seccomp()"));
    if (!get_flag(sandbox, "unprivileged"))
        PUSH(&texts, copy_text("the scanner could not give up its privileges; let the service or "
                               "container call capset() and prctl()"));
    return texts;
}

void warnings_review_scanner(warnings *w, const json_t *facts)
{
    const json_t *losses = json_object_get(facts, "losses");
    for (warning_kind kind = WARNING_EMPTY_SOURCE; kind <= WARNING_SOURCE_WENT_BACK; kind++)
        warnings_set(w, kind, get_texts(losses, warning_name(kind)));
    warnings_set(w, WARNING_SOURCE_STALE, stale_dailies(json_object_get(facts, "sources")));
    warnings_set(w, WARNING_SANDBOX, holes_in(json_object_get(facts, "sandbox")));
}

void warnings_append_to(const warnings *w, text_list *lines)
{
    for (warning_kind kind = WARNING_EMPTY_SOURCE; kind <= WARNING_SOURCE_STALE; kind++) {
        for (size_t i = 0; i < shown_of(&w->of_kind[kind]); i++)
            PUSH(lines, format_text("warning: %s", w->of_kind[kind].items[i]));
    }
}

void warnings_describe(const warnings *w, json_t *status, bool with_texts)
{
    json_t *counts = must_have(json_object());
    json_t *texts = must_have(json_array());
    for (warning_kind kind = 0; kind < WARNING_KINDS; kind++) {
        put_number(counts, warning_name(kind), w->of_kind[kind].count);
        for (size_t i = 0; with_texts && i < shown_of(&w->of_kind[kind]); i++)
            append_json(texts, must_have(json_pack("{ssso}", "kind", warning_name(kind), "text",
                                                   json_text(w->of_kind[kind].items[i]))));
    }
    put_json(status, "warning_counts", counts);
    put_json(status, "warnings", texts);
}

void warnings_release(warnings *w)
{
    for (warning_kind kind = 0; kind < WARNING_KINDS; kind++)
        text_list_free(&w->of_kind[kind]);
}
