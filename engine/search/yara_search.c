#include "engine/search/yara_search.h"

#if SIGSIFT_YARA

#include <errno.h>
#include <pthread.h>
#include <pwd.h>
#include <unistd.h>

#include "base/map.h"
#include "engine/database/digests.h"
#include "engine/search/yara_library.h"

const char *const yara_externals[] = {"filename", "filepath", "extension", "filetype", "owner"};

static bool is_started;

static void start_once(void)
{
    is_started = yr_initialize() == ERROR_SUCCESS;
}

bool yara_start(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    return pthread_once(&once, start_once) == 0 && is_started;
}

struct yara_set {
    const rule_set *rules;
    YR_RULES *compiled;
    map name_of_user; /* From uid + 1 to an offset in `names`. */
    buffer names;
};

struct yara_runner {
    const yara_set *set;
    YR_SCANNER *scanner;
    findings *report;
};

static size_t read_from_slice(void *into, size_t size, size_t count, void *user)
{
    slice *rest = user;
    if (size)
        count = MIN(count, rest->length / size);
    memcpy(into, rest->text, size * count);
    *rest = slice_from(*rest, size * count);
    return count;
}

static bool add_user(yara_set *set, const struct passwd *entry)
{
    if (!map_put(&set->name_of_user, (uint64_t)entry->pw_uid + 1, set->names.count))
        return false;
    return buffer_append(&set->names, entry->pw_name, strlen(entry->pw_name) + 1);
}

/* Read now, because a confined process cannot look users up later. */
static bool read_user_names(yara_set *set)
{
    FILE *users = fopen("/etc/passwd", "re");
    if (!users)
        return true;
    struct passwd entry;
    struct passwd *found;
    char strings[4096];
    bool stored = true;
    while (stored && fgetpwent_r(users, &entry, strings, sizeof strings, &found) == 0)
        stored = add_user(set, &entry);
    fclose(users);
    return stored;
}

bool yara_set_open(yara_set **set, const rule_set *rules, problem *why)
{
    if (rules->libyara_rules.count == 0)
        return true;
    slice rest = {(const char *)rules->libyara_rules.items, rules->libyara_rules.count};
    YR_STREAM stream = {.user_data = &rest, .read = read_from_slice};
    *set = calloc(1, sizeof **set);
    if (!*set || !yara_start() || !read_user_names(*set))
        return FAIL(why, "out of memory");
    (*set)->rules = rules;
    int status = yr_rules_load_stream(&stream, &(*set)->compiled);
    if (status != ERROR_SUCCESS)
        return FAIL(why, "libyara cannot load the compiled rules (error %d)", status);
    return true;
}

void yara_set_free(yara_set *set)
{
    if (!set)
        return;
    if (set->compiled)
        yr_rules_destroy(set->compiled);
    map_free(&set->name_of_user);
    VECTOR_FREE(&set->names);
    free(set);
}

static void report_rule(yara_runner *runner, YR_SCAN_CONTEXT *context, YR_RULE *rule)
{
    sigsift_hit hit = {.signature = rule->identifier,
                       .offset = UINT64_MAX,
                       .description = "",
                       .source = rule->ns->name};
    YR_STRING *string;
    YR_META *meta;
    yr_rule_strings_foreach(rule, string)
    {
        const YR_MATCH *first = context->matches[string->idx].head;
        if (first)
            hit.offset = MIN(hit.offset, (uint64_t)(first->base + first->offset));
    }
    yr_rule_metas_foreach(rule, meta)
    {
        if (meta->type == META_TYPE_STRING && strcmp(meta->identifier, "description") == 0)
            hit.description = meta->string;
    }
    if (hit.offset == UINT64_MAX)
        hit.offset = 0;
    if (!name_is_allowed(runner->set->rules, hit.signature))
        findings_add(runner->report, hit);
}

static int on_message(YR_SCAN_CONTEXT *context, int message, void *data, void *user)
{
    yara_runner *runner = user;
    if (message == CALLBACK_MSG_RULE_MATCHING)
        report_rule(runner, context, data);
    else if (message == CALLBACK_MSG_TOO_MANY_MATCHES)
        findings_miss(runner->report, SIGSIFT_CAUSE_WORK_LIMIT,
                      "a string of the YARA rule %s has too many matches",
                      context->rules->rules_table[((YR_STRING *)data)->rule_idx].identifier);
    return CALLBACK_CONTINUE;
}

yara_runner *yara_runner_new(const yara_set *set, findings *report)
{
    yara_runner *runner = calloc(1, sizeof *runner);
    if (!runner || yr_scanner_create(set->compiled, &runner->scanner) != ERROR_SUCCESS) {
        free(runner);
        return NULL;
    }
    runner->set = set;
    runner->report = report;
    yr_scanner_set_callback(runner->scanner, on_message, runner);
    /* libyara's SIGBUS handler is process-wide, and not safe to install from several threads. */
    yr_scanner_set_flags(runner->scanner,
                         SCAN_FLAGS_REPORT_RULES_MATCHING | SCAN_FLAGS_NO_TRYCATCH);
    return runner;
}

void yara_runner_free(yara_runner *runner)
{
    if (runner) {
        yr_scanner_destroy(runner->scanner);
    }
    free(runner);
}

static bool define_externals(yara_runner *runner, const haystack *in, const char *path,
                             int64_t owner)
{
    static const char *const type_names[KIND_COUNT] = {
        [KIND_PE] = "EXE",    [KIND_ELF] = "ELF",     [KIND_MACHO] = "MACHO", [KIND_OLE2] = "OLE",
        [KIND_PDF] = "PDF",   [KIND_IMAGE] = "IMAGE", [KIND_FLASH] = "SWF",   [KIND_JAVA] = "CLASS",
        [KIND_HTML] = "HTML", [KIND_MAIL] = "EML"};
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    const uint64_t *user = map_find(&runner->set->name_of_user, (uint64_t)(owner + 1));
    const char *values[] = {
        [EXTERNAL_FILENAME] = name,
        [EXTERNAL_FILEPATH] = path,
        [EXTERNAL_EXTENSION] = strrchr(name, '.'),
        [EXTERNAL_FILETYPE] = type_names[in->kind],
        [EXTERNAL_OWNER] = user ? (const char *)runner->set->names.items + *user : NULL,
    };
    for (size_t i = 0; i < YARA_EXTERNALS; i++) {
        if (yr_scanner_define_string_variable(runner->scanner, yara_externals[i],
                                              values[i] ? values[i] : "") != ERROR_SUCCESS)
            return false;
    }
    return true;
}

static void scan_bytes(yara_runner *runner, const uint8_t *bytes, size_t size)
{
    findings *report = runner->report;
    yr_scanner_set_timeout(runner->scanner,
                           (int)MIN(findings_ms_left(report) / 1000 + 1, INT32_MAX));
    int status = yr_scanner_scan_mem(runner->scanner, bytes, size);
    if (status == ERROR_SCAN_TIMEOUT)
        findings_stop(report, SIGSIFT_CAUSE_TIME_LIMIT, "time limit reached in YARA rules");
    else if (status == ERROR_INSUFFICIENT_MEMORY)
        findings_check_memory(report, false);
    else if (status != ERROR_SUCCESS)
        findings_miss(report, SIGSIFT_CAUSE_WORK_LIMIT, "libyara gave up (error %d)", status);
}

void search_yara(yara_runner *runner, const haystack *in, const char *path, int64_t owner)
{
    if (!findings_check_memory(runner->report,
                               define_externals(runner, in, path ? path : "", owner)))
        return;
    whole_blob whole = blob_open_whole(&in->bytes, runner->report);
    if (whole.bytes)
        scan_bytes(runner, whole.bytes, in->bytes.size);
    blob_close_whole(&whole);
}

#else

bool yara_set_open(yara_set **set, const rule_set *rules, problem *why)
{
    *set = NULL;
    if (rules->libyara_rules.count)
        return FAIL(why, "this sigsift was built without YARA");
    return true;
}

/* Without a set, the rest is never called with anything but NULL. */
void yara_set_free(yara_set *set)
{
    (void)set;
}

yara_runner *yara_runner_new(const yara_set *set, findings *report)
{
    (void)set;
    (void)report;
    return NULL;
}

void yara_runner_free(yara_runner *runner)
{
    (void)runner;
}

void search_yara(yara_runner *runner, const haystack *in, const char *path, int64_t owner)
{
    (void)runner;
    (void)in;
    (void)path;
    (void)owner;
}

#endif
