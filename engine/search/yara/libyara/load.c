/*
 * Loads modules for one file. Each is loaded within the callback of the one before.
 *
 * Setting up `pe` takes longer than scanning a small file, even if that is no program. But it gives
 * the same for all such files. So the first time, its objects are taken out of libyara's hands and
 * kept as the module's blank.
 */
#include "engine/search/yara/libyara/library.h"

bool module_set_open(module_set **set, const rule_set *rules, problem *why)
{
    if (rules->yara_modules.count == 0)
        return true;
    module_set *s = *set = calloc(1, sizeof *s);
    if (!s || !VECTOR_RESERVE(&s->regexes, rules->module_regexes.count))
        return FAIL(why, "out of memory");
    s->rules = rules;
    for (size_t i = 0; i < rules->yara_modules.count; i++) {
        if (compile_import(rule_text(rules, rules->yara_modules.items[i]), &s->imports[i], why) !=
            LIBYARA_ACCEPTS)
            return false;
    }
    for (size_t i = 0; i < rules->module_regexes.count; i++) {
        buffer *code = &s->regexes.items[s->regexes.count++];
        *code = (buffer){0};
        if (compile_regex(rule_text(rules, rules->module_regexes.items[i]), code, why) !=
            LIBYARA_ACCEPTS)
            return false;
    }
    return true;
}

void module_set_free(module_set *set)
{
    if (!set)
        return;
    for (size_t i = 0; i < YARA_MAX_MODULES && set->imports[i]; i++)
        yr_rules_destroy(set->imports[i]);
    for (size_t i = 0; i < set->regexes.count; i++)
        VECTOR_FREE(&set->regexes.items[i]);
    VECTOR_FREE(&set->regexes);
    free(set);
}

module_runner *module_runner_new(const module_set *set, findings *report)
{
    module_runner *m = calloc(1, sizeof *m);
    if (!m)
        return NULL;
    m->set = set;
    m->report = report;
    for (size_t i = 0; i < set->rules->yara_modules.count; i++) {
        if (yr_scanner_create(set->imports[i], &m->scanners[i]) != ERROR_SUCCESS) {
            module_runner_free(m);
            return NULL;
        }
        /* libyara's SIGBUS handler is process-wide, and not safe to install from several threads.
         */
        yr_scanner_set_flags(m->scanners[i], SCAN_FLAGS_NO_TRYCATCH);
    }
    return m;
}

static const char *name_of(const module_runner *m, size_t module)
{
    return rule_text(m->set->rules, m->set->rules->yara_modules.items[module]);
}

void module_runner_free(module_runner *m)
{
    if (!m)
        return;
    for (size_t i = 0; i < YARA_MAX_MODULES && m->scanners[i]; i++) {
        /* Only libyara can free it, and does so with all else in that table. */
        if (m->blanks[i])
            yr_hash_table_add(m->scanners[i]->objects_table, name_of(m, i), NULL, m->blanks[i]);
        yr_scanner_destroy(m->scanners[i]);
    }
    VECTOR_FREE(&m->texts);
    free(m);
}

typedef struct {
    module_runner *runner;
    const blob *file;
    slice head;
    whole_blob whole; /* Read when a module first asks for it. */
    bool was_asked_for;
    void (*body)(void *user);
    void *user;
} visit;

/* One module's scan. */
typedef struct {
    visit *of;
    unsigned module;
    uint32_t later_modules;
    YR_MEMORY_BLOCK block;
    bool is_blank;
    bool is_importing;
    bool was_imported;
} import;

static void load_modules(visit *v, uint32_t wanted);

static void go_on_with(const import *one, YR_OBJECT *root)
{
    one->of->runner->roots[one->module] = root;
    load_modules(one->of, one->later_modules);
    one->of->runner->roots[one->module] = NULL;
}

/* Before the import, libyara asks for the bytes only to search them for strings. */
static const uint8_t *fetch_bytes(YR_MEMORY_BLOCK *block)
{
    import *one = block->context;
    visit *v = one->of;
    if (!one->is_importing || one->is_blank)
        return NULL;
    if (!v->was_asked_for)
        v->whole = blob_open_whole(v->file, v->runner->report);
    v->was_asked_for = true;
    return v->whole.bytes;
}

static YR_MEMORY_BLOCK *first_block(YR_MEMORY_BLOCK_ITERATOR *blocks)
{
    return blocks->context;
}

static YR_MEMORY_BLOCK *next_block(YR_MEMORY_BLOCK_ITERATOR *blocks)
{
    (void)blocks;
    return NULL;
}

static uint64_t size_of_blocks(YR_MEMORY_BLOCK_ITERATOR *blocks)
{
    return first_block(blocks)->size;
}

static int on_message(YR_SCAN_CONTEXT *context, int message, void *data, void *user)
{
    import *one = user;
    module_runner *m = one->of->runner;
    one->is_importing |= message == CALLBACK_MSG_IMPORT_MODULE;
    /* Without the bytes, a module would take the file for one that it does not know. */
    bool lacks_bytes = one->of->was_asked_for && !one->of->whole.bytes;
    if (message != CALLBACK_MSG_MODULE_IMPORTED || lacks_bytes)
        return CALLBACK_CONTINUE;
    one->was_imported = true;
    if (one->is_blank)
        m->blanks[one->module] =
            yr_hash_table_remove(context->objects_table, name_of(m, one->module), NULL);
    go_on_with(one, data);
    return CALLBACK_CONTINUE;
}

static bool is_foreign_to(const char *module, slice head)
{
    if (strcmp(module, "pe") == 0 || strcmp(module, "dotnet") == 0)
        return !slice_starts_with(head, "MZ");
    return strcmp(module, "elf") == 0 && !slice_starts_with(head, "\177ELF");
}

static void load_modules(visit *v, uint32_t wanted)
{
    module_runner *m = v->runner;
    if (wanted == 0) {
        memset(m->fields, 0, sizeof m->fields);
        memset(m->calls, 0, sizeof m->calls);
        v->body(v->user);
        return;
    }
    unsigned lowest = (unsigned)__builtin_ctz(wanted);
import one = {v, lowest, wanted ^(1U << lowest) };
    one.is_blank = is_foreign_to(name_of(m, one.module), v->head);
    if (one.is_blank && m->blanks[one.module]) {
        go_on_with(&one, m->blanks[one.module]);
        return;
    }
    one.block =
        (YR_MEMORY_BLOCK){.size = v->file->size, .context = &one, .fetch_data = fetch_bytes};
    YR_MEMORY_BLOCK_ITERATOR blocks = {&one.block, first_block, next_block, size_of_blocks};
    yr_scanner_set_callback(m->scanners[one.module], on_message, &one);
    int status = yr_scanner_scan_mem_blocks(m->scanners[one.module], &blocks);
    if (one.was_imported)
        return;
    findings_miss(m->report, SIGSIFT_CAUSE_WORK_LIMIT, "the YARA module %s failed (error %d)",
                  name_of(m, one.module), status);
    load_modules(v, one.later_modules);
}

void with_modules(module_runner *m, uint32_t wanted, const blob *file, void (*body)(void *user),
                  void *user)
{
    buffer room = {0};
    size_t size = MIN(file->size, sizeof(uint32_t));
    const uint8_t *head = blob_read(file, 0, size, &room, m->report);
    visit v = {m, file, {(const char *)head, size}, .body = body, .user = user};
    if (head)
        load_modules(&v, wanted);
    VECTOR_FREE(&room);
    blob_close_whole(&v.whole);
}
