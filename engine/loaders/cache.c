/*
 * Loads a database through the compiled cache.
 *
 * The cache file is named after the list of paths, so that what it holds is always the last good
 * build of those very paths. Its header has a stamp of the files that it was built from.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io.h"
#include "engine/loaders/load.h"
#include "engine/loaders/open.h"
#include "engine/unpack/formats.h"

typedef struct {
    const sigsift_options *options;
    source_list sources;
    uint64_t stamp;
    char cache_path[PATH_MAX]; /* Empty without a cache. */
} load;

static void name_cache(load *l, const char *const *paths, size_t count)
{
    char here[PATH_MAX];
    uint64_t identity = l->options->pua;
    for (size_t i = 0; i < count; i++) {
        if (paths[i][0] != '/' && getcwd(here, sizeof here))
            identity = hash_text(here, identity);
        identity = hash_text(paths[i], identity);
    }
    if (snprintf(l->cache_path, PATH_MAX, "%s/signatures-%016lx.cache", l->options->cache_dir,
                 identity) >= PATH_MAX)
        l->cache_path[0] = '\0';
}

/* With `must_be_fresh` false, any cache that is intact will do. */
static sigsift_db *open_cache(const load *l, bool must_be_fresh)
{
    int fd = open(l->cache_path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return NULL;
    table_facts facts;
    problem why = {.message = "it is damaged, or of another version"};
    bool is_table_file = table_file_read_facts(fd, &facts);
    bool is_wanted = !must_be_fresh || !is_table_file || facts.source_stamp == l->stamp;
    sigsift_db *db =
        is_table_file && is_wanted ? open_table_file(fd, l->options->kernel, NULL, &why) : NULL;
    close(fd);
    if (db) {
        db->info.from_cache = true;
        db->info.stale = !must_be_fresh;
    } else if (is_wanted && must_be_fresh) {
        report_to(l->options, SIGSIFT_WARNING, l->cache_path, "building the cache again: %s",
                  why.message);
    }
    return db;
}

/* A file that changes again within the same clock tick would keep its stamp. */
static void let_timestamps_age(const source_list *sources)
{
    const uint64_t tick = 20000000;
    uint64_t now = clock_ns(CLOCK_REALTIME);
    for (size_t i = 0; i < sources->files.count; i++) {
        if (now - nanoseconds(sources->files.items[i].status.st_ctim) < tick) {
            nanosleep(&(struct timespec){.tv_nsec = (long)tick}, NULL);
            return;
        }
    }
}

static void warn_of_no_cache(const load *l)
{
    report_to(l->options, SIGSIFT_WARNING, l->options->cache_dir,
              "cannot write the compiled cache: %s", strerror(errno));
}

/* `tables_fd` is taken, and is -1 to build in memory. Sets `disk_failed` if it could not be
 * written.
 */
static sigsift_db *build(const load *l, int tables_fd, bool *disk_failed)
{
    sigsift_builder *b = compile_begin(l->options, tables_fd);
    if (!b)
        return NULL;
    b->rules.facts.source_stamp = l->stamp;
    b->rules.may_retry_writing = tables_fd >= 0;
    compile_sources(b, &l->sources);
    sigsift_db *db = NULL;
    problem why;
    if (compile_finish(b) && !(db = open_table_file(b->tables_fd, l->options->kernel, NULL, &why)))
        report_to(l->options, SIGSIFT_FAILURE, NULL, "%s", why.message);
    errno = b->rules.writer.error;
    *disk_failed = tables_fd >= 0 && errno && !b->rules.failed;
    if (*disk_failed || (db && tables_fd >= 0 && !publish_file(b->tables_fd, l->cache_path)))
        warn_of_no_cache(l);
    sigsift_builder_free(b);
    return db;
}

static sigsift_db *open_or_build(load *l)
{
    int tables_fd = -1;
    if (l->cache_path[0]) {
        l->stamp =
            sources_stamp(&l->sources, formats_stamp(hash_text(SIGSIFT_VERSION, SIGSIFT_YARA)));
        sigsift_db *db = open_cache(l, true);
        if (db)
            return db;
        let_timestamps_age(&l->sources);
        if (!make_folders(l->options->cache_dir, 0700) ||
            (tables_fd = open_nameless(l->options->cache_dir)) < 0)
            warn_of_no_cache(l);
    }
    bool disk_failed = false;
    sigsift_db *db = build(l, tables_fd, &disk_failed);
    return disk_failed ? build(l, -1, &disk_failed) : db;
}

sigsift_db *sigsift_db_load(const char *const *paths, size_t count, const sigsift_options *options)
{
    load l = {.options = options ? options : &(sigsift_options){0}};
    if (l.options->cache_dir)
        name_cache(&l, paths, count);
    bool listed = true;
    for (size_t i = 0; listed && i < count; i++)
        listed = sources_add(&l.sources, paths[i]);
    if (!listed)
        report_unlisted(l.options, &l.sources);
    sigsift_db *db = listed ? open_or_build(&l) : NULL;
    if (!db && l.options->allow_stale && l.cache_path[0])
        db = open_cache(&l, false);
    sources_free(&l.sources);
    return db;
}
