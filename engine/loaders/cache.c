/*
 * Loads a database through the compiled cache, which is a table file kept on disk.
 *
 * The cache file is named after the list of paths, so it always holds the last good build of those
 * paths. Its header has a stamp: a hash of the name, inode, size and times of every source file.
 *
 *     the stamp is the same                  the cache is mapped, and no signature is parsed
 *     a source changed, or it is damaged     the sources are compiled, and replace the cache
 *     the cache cannot be written            they are compiled in memory, with a warning
 *     they do not compile                    the old cache is used, if the options allow that
 *
 * Large sources are cached beside it, each on its own (shards.h).
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io.h"
#include "engine/loaders/load.h"
#include "engine/loaders/open.h"
#include "engine/unpack/formats.h"

typedef struct {
    const sigsift_options *options;
    const sigsift_yara_options *yara;
    source_list sources;
    uint64_t stamp;
    char cache_stem[PATH_MAX];
    char cache_path[PATH_MAX]; /* Empty without a cache. */
    shard_set shards;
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
    snprintf(l->cache_stem, PATH_MAX, "%s/signatures-%016lx", l->options->cache_dir, identity);
    if (snprintf(l->cache_path, PATH_MAX, "%s.cache", l->cache_stem) >= PATH_MAX)
        l->cache_path[0] = '\0';
    else
        l->shards.cache_stem = l->cache_stem;
}

static bool includes_are_unchanged(const sigsift_db *db)
{
    uint64_t stamp;
    const char *path;
    for (size_t i = 0; (path = sigsift_db_include(db, i, &stamp)); i++) {
        if (sigsift_sources_stamp(&path, 1) != stamp)
            return false;
    }
    return true;
}

/* With `must_be_fresh` false, any cache that is intact will do. */
static sigsift_db *open_cache(load *l, bool must_be_fresh)
{
    int fd = open(l->cache_path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return NULL;
    table_facts facts;
    problem why = {.message = "it is damaged, or of another version"};
    bool is_table_file = table_file_read_facts(fd, &facts);
    bool is_out_of_date = is_table_file && facts.source_stamp != l->stamp;
    if (is_out_of_date && must_be_fresh) {
        close(fd);
        return NULL;
    }
    sigsift_db *db = NULL;
    if (is_table_file)
        db = open_table_file(fd, &l->shards, l->options->kernel, NULL, &why);
    shards_release(&l->shards);
    close(fd);
    if (db && must_be_fresh && !includes_are_unchanged(db)) {
        sigsift_db_free(db);
        return NULL;
    }
    if (db) {
        db->info.from_cache = true;
        db->info.stale = !must_be_fresh;
    } else if (must_be_fresh) {
        report_to(l->options, SIGSIFT_WARNING, l->cache_path, "building the cache again: %s",
                  why.message);
    }
    return db;
}

/* Waits out the clock tick of a recent change, since a second change in it would keep the stamp. */
static void let_timestamps_age(const source_list *sources)
{
    const uint64_t tick_ns = 20000000;
    uint64_t now = clock_ns(CLOCK_REALTIME);
    for (size_t i = 0; i < sources->files.count; i++) {
        if (now - nanoseconds(sources->files.items[i].status.st_ctim) < tick_ns) {
            nanosleep(&(struct timespec){.tv_nsec = (long)tick_ns}, NULL);
            return;
        }
    }
}

static void warn_of_no_cache(const load *l)
{
    report_to(l->options, SIGSIFT_WARNING, l->options->cache_dir,
              "cannot write the compiled cache: %s", strerror(errno));
}

/* A cache of other paths may be in use, but one that an earlier version wrote is of none. */
static void remove_what_is_outdated(const load *l)
{
    shards_remove_others(&l->shards);
    DIR *folder = opendir(l->options->cache_dir);
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        if (fnmatch("signatures-????????????????.cache", entry->d_name, 0) != 0)
            continue;
        int fd = openat(dirfd(folder), entry->d_name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        if (fd >= 0 && table_file_is_outdated(fd))
            unlinkat(dirfd(folder), entry->d_name, 0);
        close_fd(&fd);
    }
    if (folder)
        closedir(folder);
}

/*
 * Takes `tables_fd`, or builds in memory if it is -1. Sets `disk_failed` if writing to it failed.
 */
static sigsift_db *build(load *l, int tables_fd, bool *disk_failed)
{
    sigsift_builder *b = compile_begin(l->options, tables_fd);
    if (!b)
        return NULL;
    b->rules.facts.source_stamp = l->stamp;
    b->shards = &l->shards;
    sigsift_builder_set_yara(b, l->yara);
    bool is_on_disk = tables_fd >= 0;
    b->rules.may_retry_writing = is_on_disk;
    compile_sources(b, &l->sources);
    sigsift_db *db = compile_and_open(b);
    errno = b->rules.writer.error;
    *disk_failed = is_on_disk && errno && !b->rules.failed;
    if (*disk_failed) {
        warn_of_no_cache(l);
    } else if (db && is_on_disk && !shards_are_on_disk(&l->shards)) {
        report_to(l->options, SIGSIFT_WARNING, l->options->cache_dir,
                  "cannot write all of the compiled cache");
    } else if (db && is_on_disk) {
        if (publish_file(b->tables_fd, l->cache_path))
            remove_what_is_outdated(l);
        else
            warn_of_no_cache(l);
    }
    sigsift_builder_free(b);
    return db;
}

static sigsift_db *open_or_build(load *l)
{
    int tables_fd = -1;
    uint64_t program = formats_stamp(hash_text(SIGSIFT_VERSION, 0));
    if (l->cache_path[0]) {
        l->stamp = sources_stamp(&l->sources, yara_stamp(l->yara, program));
        sigsift_db *db = open_cache(l, true);
        if (db)
            return db;
        let_timestamps_age(&l->sources);
        if (make_folders(l->options->cache_dir, 0700))
            tables_fd = open_nameless(l->options->cache_dir);
        if (tables_fd < 0)
            warn_of_no_cache(l);
    }
    /* Lint looks only at what one builder holds. */
    if (!l->options->lint)
        shards_prepare(&l->shards, &l->sources, program);
    bool disk_failed = false;
    sigsift_db *db = build(l, tables_fd, &disk_failed);
    if (disk_failed)
        db = build(l, -1, &disk_failed);
    shards_release(&l->shards);
    return db;
}

static bool list_sources(load *l, const char *const *paths, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!sources_add(&l->sources, paths[i])) {
            report_unlisted(l->options, &l->sources);
            return false;
        }
    }
    return true;
}

sigsift_db *sigsift_db_load(const char *const *paths, size_t count, const sigsift_options *options)
{
    return sigsift_db_load_with_yara(paths, count, options, NULL);
}

sigsift_db *sigsift_db_load_with_yara(const char *const *paths, size_t count,
                                      const sigsift_options *options,
                                      const sigsift_yara_options *yara)
{
    load l = {options ? options : &(sigsift_options){0}, yara ? yara : &(sigsift_yara_options){0}};
    l.shards.options = l.options;
    if (l.options->cache_dir)
        name_cache(&l, paths, count);
    sigsift_db *db = NULL;
    if (list_sources(&l, paths, count))
        db = open_or_build(&l);
    if (!db && l.options->allow_stale && l.cache_path[0])
        db = open_cache(&l, false);
    sources_free(&l.sources);
    return db;
}
