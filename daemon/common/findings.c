#include "daemon/common/findings.h"

#include <assert.h>

#include "daemon/common/json.h"

char *describe_diagnostic(const sigsift_diagnostic *diagnostic)
{
    static const char *const labels[] = {"skipped", "warning", "warning", "error"};
    assert((size_t)diagnostic->severity < COUNT_OF(labels));
    buffer text = {0};
    if (diagnostic->path)
        PRINT(&text, "%s:", diagnostic->path);
    if (diagnostic->line)
        PRINT(&text, "%u:", diagnostic->line);
    if (diagnostic->line && diagnostic->column)
        PRINT(&text, "%u:", diagnostic->column);
    PRINT(&text, "%s%s: %s", text.count ? " " : "", labels[diagnostic->severity],
          diagnostic->message);
    return (char *)text.items;
}

json_t *error_finding(const char *reason)
{
    return must_have(
        json_pack("{sss[]so}", "verdict", "error", "hits", "reason", json_text(reason)));
}

sigsift_verdict verdict_of_finding(const json_t *finding)
{
    if (!finding)
        return SIGSIFT_CLEAN;
    for (sigsift_verdict verdict = SIGSIFT_CLEAN; verdict < SIGSIFT_ERROR; verdict++) {
        if (strcmp(get_text(finding, "verdict"), sigsift_verdict_name(verdict)) == 0)
            return verdict;
    }
    return SIGSIFT_ERROR;
}

static void describe_hit(buffer *text, const json_t *hit)
{
    PRINT(text, "%s at ", get_text(hit, "signature"));
    if (json_object_get(hit, "x"))
        PRINT(text, "%lu,%lu", get_number(hit, "x"), get_number(hit, "y"));
    else
        PRINT(text, "%lu", get_number(hit, "offset"));
    if (*get_text(hit, "view"))
        PRINT(text, " of the %s view", get_text(hit, "view"));
    if (*get_text(hit, "member"))
        PRINT(text, " in %s", get_text(hit, "member"));
}

char *describe_finding(const json_t *finding)
{
    const json_t *hits = json_object_get(finding, "hits");
    char *path = get_path(finding);
    buffer text = {0};
    PRINT(&text, "%s: %s", path, get_text(finding, "verdict"));
    free(path);
    for (size_t i = 0; i < json_array_size(hits); i++) {
        PRINT(&text, i ? ", " : ": ");
        describe_hit(&text, json_array_get(hits, i));
    }
    if (get_flag(finding, "truncated"))
        PRINT(&text, ", and more");
    if (*get_text(finding, "reason"))
        PRINT(&text, json_array_size(hits) ? " (not fully scanned: %s)" : ": %s",
              get_text(finding, "reason"));
    if (get_flag(finding, "denied"))
        PRINT(&text, "; denied to %s (pid %lu, user %lu)", get_text(finding, "program"),
              get_number(finding, "pid"), get_number(finding, "uid"));
    if (*get_text(finding, "quarantine_id"))
        PRINT(&text, "; quarantined as %s", get_text(finding, "quarantine_id"));
    if (*get_text(finding, "quarantine_error"))
        PRINT(&text, "; not quarantined: %s", get_text(finding, "quarantine_error"));
    return (char *)text.items;
}
