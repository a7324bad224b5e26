#include "engine/loaders/open.h"

#include <stdio.h>

#include "engine/database/digests.h"
#include "engine/loaders/load.h"

const char *sigsift_version(void)
{
    return SIGSIFT_VERSION;
}

const char *sigsift_kernel_name(size_t index)
{
    const kernel *found = kernel_at(index);
    return found ? found->name : NULL;
}

static bool list_files(sigsift_db *db, problem *why)
{
    const rule_set *rules = main_rules(&db->core);
    if (!VECTOR_RESERVE(&db->files, rules->files.count))
        return FAIL(why, "out of memory");
    for (size_t i = 0; i < rules->files.count; i++) {
        const file_summary *file = &rules->files.items[i];
        db->files.items[db->files.count++] = (sigsift_file){
            .path = rule_text(rules, file->path),
            .signatures = file->loaded,
            .skipped = file->skipped,
            .allow_entries = file->allow_entries,
            .time = file->time,
            .version = file->version,
            .silenced = file->silenced,
            .problem = file->problem ? rule_text(rules, file->problem) : NULL,
        };
    }
    return true;
}

static bool map_tables(database *db, int tables_fd, shard_set *shards)
{
    if (!table_file_map(&db->shards[0], tables_fd))
        return false;
    db->shard_count = 1;
    if (!shards)
        return true;
    if (shards->count == 0 && !shards_find_cached(shards, main_rules(db)))
        return false;
    for (size_t i = 0; i < shards->count; i++) {
        db->shards[db->shard_count++] = shards->items[i].compiled;
        shards->items[i].compiled.mapping = NULL;
    }
    return true;
}

static bool fill_database(sigsift_db *db, int tables_fd, shard_set *shards, const char *kernel_name,
                          const uint64_t *primes, problem *why)
{
    if (!db)
        return FAIL(why, "out of memory");
    if (!map_tables(&db->core, tables_fd, shards))
        return FAIL(why, "the compiled signatures are damaged, or memory ran out");
    if (!database_open(&db->core, kernel_name, primes, why))
        return false;
    if (!yara_set_open(&db->yara, main_rules(&db->core), why))
        return false;
    if (!patch_set_open(&db->patches, &db->core))
        return FAIL(why, "out of memory");
    return list_files(db, why);
}

sigsift_db *open_table_file(int tables_fd, shard_set *shards, const char *kernel_name,
                            const uint64_t *primes, problem *why)
{
    sigsift_db *db = calloc(1, sizeof *db);
    if (!fill_database(db, tables_fd, shards, kernel_name, primes, why)) {
        sigsift_db_free(db);
        return NULL;
    }
    const table_file *compiled = &db->core.shards[0];
    database_trim(&db->core);
    db->info = (sigsift_db_info){
        .signatures = compiled->facts.signatures,
        .skipped = compiled->facts.skipped,
        .id = compiled->identity,
        .newest_file = compiled->facts.newest_file,
        .cvd_version = (uint32_t)compiled->facts.cvd_version,
        .cvd_time = compiled->facts.cvd_time,
        .kernel = db->core.gate_kernel->name,
    };
    return db;
}

static bool names_rule(const rule_set *rules, const char *name)
{
    for (size_t i = 0; i < rules->signatures.count; i++) {
        if (strcmp(rule_text(rules, rules->signatures.items[i].name), name) == 0)
            return true;
    }
    for (size_t i = 0; i < rules->yara_rules.count; i++) {
        if (strcmp(rule_text(rules, rules->yara_rules.items[i].name), name) == 0)
            return true;
    }
    return false;
}

bool sigsift_db_has_signature(const sigsift_db *db, const char *name)
{
    bool is_found = false;
    for (size_t i = 0; i < db->core.shard_count && !is_found; i++)
        is_found = names_rule(&db->core.shards[i].rules, name);
    for (size_t i = 0; i < db->core.shard_count && !is_found; i++)
        is_found = digests_have_name(&db->core.shards[i].rules, name);
    database_trim(&db->core);
    return is_found;
}

static void warn_of_unknown_names(const builder *b, const sigsift_db *db)
{
    /* Each search may take a moment, and a list this long was not typed after all. */
    enum { MOST_CHECKED = 200 };
    const rule_set *rules = main_rules(&db->core);
    for (size_t i = 0; b->options.report && i < MIN(b->typed_names.count, MOST_CHECKED); i++) {
        const typed_name *typed = &b->typed_names.items[i];
        const char *name = rule_text(rules, typed->name);
        if (sigsift_db_has_signature(db, name))
            continue;
        char message[400];
        snprintf(message, sizeof message, "this allows \"%.300s\", but no signature has that name",
                 name);
        b->options.report(b->options.user,
                          &(sigsift_diagnostic){SIGSIFT_WARNING, rule_text(rules, typed->path),
                                                typed->line, typed->column, message});
    }
}

sigsift_db *compile_and_open(sigsift_builder *b)
{
    if (!compile_finish(b))
        return NULL;
    problem why;
    sigsift_db *db = open_table_file(b->tables_fd, b->shards, b->rules.options.kernel, NULL, &why);
    if (db)
        warn_of_unknown_names(&b->rules, db);
    else
        report_to(&b->rules.options, SIGSIFT_FAILURE, NULL, "%s", why.message);
    return db;
}

sigsift_db *sigsift_builder_finish(sigsift_builder *b)
{
    if (!b)
        return NULL;
    sigsift_db *db = compile_and_open(b);
    sigsift_builder_free(b);
    return db;
}

void sigsift_db_trim(const sigsift_db *db)
{
    database_trim(&db->core);
}

void sigsift_db_free(sigsift_db *db)
{
    if (!db)
        return;
    yara_set_free(db->yara);
    patch_set_free(db->patches);
    database_close(&db->core);
    VECTOR_FREE(&db->files);
    free(db);
}

const sigsift_db_info *sigsift_db_describe(const sigsift_db *db)
{
    return &db->info;
}

static sigsift_count describe_tally(const rule_set *rules, const tally *counted)
{
    return (sigsift_count){rule_text(rules, counted->name), counted->loaded, counted->skipped};
}

bool sigsift_db_source(const sigsift_db *db, size_t index, sigsift_count *count)
{
    const rule_set *rules = main_rules(&db->core);
    if (index >= rules->sources.count)
        return false;
    *count = describe_tally(rules, &rules->sources.items[index]);
    return true;
}

bool sigsift_db_skip_reason(const sigsift_db *db, size_t index, sigsift_count *count)
{
    const rule_set *rules = main_rules(&db->core);
    if (index >= rules->skip_reasons.count)
        return false;
    *count = describe_tally(rules, &rules->skip_reasons.items[index]);
    return true;
}

const sigsift_file *sigsift_db_file(const sigsift_db *db, size_t index)
{
    return index < db->files.count ? &db->files.items[index] : NULL;
}
