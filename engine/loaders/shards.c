#include "engine/loaders/shards.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io.h"
#include "base/parallel.h"
#include "engine/loaders/clamav/feed.h"
#include "engine/loaders/load.h"

#define SMALLEST_SHARD MIB

typedef struct {
    char text[PATH_MAX + 32];
} cache_name;

static cache_name name_of(const shard_set *set, uint64_t stamp, const char *extension)
{
    cache_name name;
    snprintf(name.text, sizeof name.text, "%s-%016lx.%s", set->cache_stem, stamp, extension);
    return name;
}

/*
 * Checking a large file takes as long as all the rest of a reload. So a note beside it says in
 * which state it was found sound. The note counts only until the machine restarts, since a crash
 * may have lost writes.
 */
static uint64_t state_of_file(int fd)
{
    char boot[64] = "";
    struct stat status = {0};
    int boot_fd = open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC);
    bool is_known = read_at(boot_fd, boot, sizeof boot - 1, 0) > 0 && stat_fd(fd, &status);
    close_fd(&boot_fd);
    return is_known ? stamp_of_status(&status, hash_text(boot, 0)) : 0;
}

static bool was_checked(const shard_set *set, uint64_t stamp, int fd)
{
    uint64_t noted = 0;
    int note = open(name_of(set, stamp, "checked").text, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    (void)read_at(note, &noted, sizeof noted, 0);
    close_fd(&note);
    return noted != 0 && noted == state_of_file(fd);
}

static void note_as_checked(const shard_set *set, uint64_t stamp, int fd)
{
    uint64_t state = state_of_file(fd);
    int note = open(name_of(set, stamp, "checked").text,
                    O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
    (void)write_at(note, &state, sizeof state, 0);
    close_fd(&note);
}

static bool map_cached(const shard_set *set, shard *s)
{
    int fd = set->cache_stem
                 ? open(name_of(set, s->stamp, "shard").text, O_RDONLY | O_CLOEXEC | O_NONBLOCK)
                 : -1;
    if (fd < 0)
        return false;
    bool is_trusted = was_checked(set, s->stamp, fd);
    s->is_on_disk =
        is_trusted ? table_file_map_trusted(&s->compiled, fd) : table_file_map(&s->compiled, fd);
    if (s->is_on_disk &&
        (s->compiled.facts.source_stamp != s->stamp || s->compiled.rules.files.count != 1)) {
        table_file_unmap(&s->compiled);
        s->is_on_disk = false;
    }
    if (s->is_on_disk && !is_trusted)
        note_as_checked(set, s->stamp, fd);
    close(fd);
    return s->is_on_disk;
}

/* The caller's function expects its own thread, and the order of the files. */
static void keep_diagnostic(void *user, const sigsift_diagnostic *diagnostic)
{
    shard *s = user;
    sigsift_diagnostic kept = *diagnostic;
    kept.path = diagnostic->path ? strdup(diagnostic->path) : NULL;
    kept.message = strdup(diagnostic->message);
    if (kept.message && VECTOR_PUSH(&s->said, kept))
        return;
    s->has_lost_words = true;
    free((void *)kept.path);
    free((void *)kept.message);
}

static void forget_diagnostics(shard *s)
{
    for (size_t i = 0; i < s->said.count; i++) {
        free((void *)s->said.items[i].path);
        free((void *)s->said.items[i].message);
    }
    VECTOR_FREE(&s->said);
}

/* Takes `fd`, or compiles in memory if it is -1. Returns false if writing to the disk failed. */
static bool compile_into(const shard_set *set, shard *s, int fd)
{
    sigsift_options options = {keep_diagnostic, s, .pua = set->options->pua};
    sigsift_builder *b = compile_begin(&options, fd);
    if (!b)
        return true;
    b->rules.is_shard = true;
    b->rules.may_retry_writing = fd >= 0;
    b->rules.facts.source_stamp = s->stamp;
    compile_one_source(b, s->source);
    bool is_compiled = compile_finish(b) && table_file_map_trusted(&s->compiled, b->tables_fd);
    bool disk_failed = fd >= 0 && b->rules.writer.error && !b->rules.failed;
    s->is_on_disk = is_compiled && fd >= 0 && name_file(fd, name_of(set, s->stamp, "shard").text);
    if (s->is_on_disk)
        note_as_checked(set, s->stamp, fd);
    sigsift_builder_free(b);
    return !disk_failed;
}

typedef struct {
    const shard_set *set;
    shard *dearest_first[MOST_SHARDS];
} work_list;

static void prepare_one(void *user, size_t index)
{
    const work_list *work = user;
    const shard_set *set = work->set;
    shard *s = work->dearest_first[index];
    if (map_cached(set, s))
        return;
    if (!compile_into(set, s, set->cache_stem ? open_nameless(set->options->cache_dir) : -1)) {
        forget_diagnostics(s);
        compile_into(set, s, -1);
    }
}

static bool deserves_a_shard(const source_list *sources, const source_file *file, bool wants_pua)
{
    if (file->problem || !S_ISREG(file->status.st_mode) ||
        (uint64_t)file->status.st_size < SMALLEST_SHARD)
        return false;
    source_format kind = format_of(file->path);
    if (kind == FORMAT_CLAMAV_CONTAINER || kind == FORMAT_CLAMAV_UNSIGNED_CONTAINER)
        return !source_is_superseded(sources, file);
    const feed_format *format = clamav_format_of(file->path);
    return format && clamav_format_is_supported(format) &&
           (wants_pua || !clamav_format_is_pua(format));
}

/* A byte of patterns takes several times as long as one of digests, and a container is compressed.
 */
static uint64_t effort_for(const shard *s)
{
    const feed_format *format = clamav_format_of(s->source->path);
    return (uint64_t)s->source->status.st_size *
           (!format || clamav_format_has_patterns(format) ? 5 : 1);
}

static int by_effort(const void *a, const void *b)
{
    return COMPARE(effort_for(*(shard *const *)b), effort_for(*(shard *const *)a));
}

static bool is_named_for(const shard_set *set, uint64_t stamp, const char *path)
{
    return slice_starts_with(slice_of(path), name_of(set, stamp, "").text);
}

static bool is_wanted(const shard_set *set, const rule_set *listing, const char *path)
{
    for (size_t i = 0; i < set->count; i++) {
        if (is_named_for(set, set->items[i].stamp, path))
            return true;
    }
    for (size_t i = 0; i < listing->shard_stamps.count; i++) {
        if (is_named_for(set, listing->shard_stamps.items[i], path))
            return true;
    }
    return false;
}

void shards_remove_others(const shard_set *set)
{
    cache_name path;
    snprintf(path.text, sizeof path.text, "%s.cache", set->cache_stem);
    table_file last_good = {0};
    int fd = open(path.text, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd >= 0)
        (void)table_file_map_trusted(&last_good, fd);
    close_fd(&fd);
    const char *stem = basename(set->cache_stem);
    DIR *folder = opendir(set->options->cache_dir);
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        slice rest = slice_of(entry->d_name);
        if (!slice_take(&rest, stem) || !slice_starts_with(rest, "-"))
            continue;
        snprintf(path.text, sizeof path.text, "%s%s", set->cache_stem, rest.text);
        if (!is_wanted(set, &last_good.rules, path.text))
            unlink(path.text);
    }
    if (folder)
        closedir(folder);
    table_file_unmap(&last_good);
}

void shards_prepare(shard_set *set, const source_list *sources, uint64_t program)
{
    work_list work = {set};
    for (size_t i = 0; i < sources->files.count && set->count < COUNT_OF(set->items); i++) {
        const source_file *file = &sources->files.items[i];
        if (!deserves_a_shard(sources, file, set->options->pua))
            continue;
        work.dearest_first[set->count] = &set->items[set->count];
        set->items[set->count++] =
            (shard){file, stamp_of_status(&file->status, hash_text(file->path, program))};
    }
    if (set->cache_stem) /* Loads that failed have left theirs. */
        shards_remove_others(set);
    qsort((void *)work.dearest_first, set->count, sizeof(shard *), by_effort);
    run_in_parallel(set->count, prepare_one, &work);
}

static void map_one(void *user, size_t index)
{
    shard_set *set = user;
    map_cached(set, &set->items[index]);
}

bool shards_find_cached(shard_set *set, const rule_set *listing)
{
    if (listing->shard_stamps.count > COUNT_OF(set->items))
        return false;
    for (; set->count < listing->shard_stamps.count; set->count++)
        set->items[set->count] = (shard){.stamp = listing->shard_stamps.items[set->count]};
    run_in_parallel(set->count, map_one, set);
    return shards_are_on_disk(set);
}

const shard *shard_of_source(const shard_set *set, const source_file *source)
{
    for (size_t i = 0; set && i < set->count; i++) {
        if (set->items[i].source == source)
            return &set->items[i];
    }
    return NULL;
}

bool shard_report(const shard *s, const sigsift_options *options)
{
    bool has_named_failure = false;
    for (size_t i = 0; options->report && i < s->said.count; i++) {
        options->report(options->user, &s->said.items[i]);
        has_named_failure |= s->said.items[i].severity == SIGSIFT_FAILURE;
    }
    bool has_worked = s->compiled.mapping && !s->has_lost_words;
    if (!has_worked && !has_named_failure)
        report_to(options, SIGSIFT_FAILURE, s->source->path,
                  "out of memory while loading signatures");
    return has_worked;
}

bool shards_are_on_disk(const shard_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        if (!set->items[i].is_on_disk)
            return false;
    }
    return true;
}

void shards_release(shard_set *set)
{
    for (; set->count; set->count--) {
        table_file_unmap(&set->items[set->count - 1].compiled);
        forget_diagnostics(&set->items[set->count - 1]);
    }
}
