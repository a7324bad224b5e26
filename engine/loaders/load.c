#include "engine/loaders/load.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/io.h"
#include "engine/compile/conditions.h"
#include "engine/compile/pattern_writer.h"
#include "engine/loaders/clamav/container.h"
#include "engine/loaders/clamav/feed.h"
#include "engine/loaders/yaml/signatures.h"

#define LARGEST_TEXT_FILE (2 * GIB)

void report_to(const sigsift_options *options, sigsift_severity severity, const char *path,
               const char *format, ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (options && options->report)
        options->report(options->user, &(sigsift_diagnostic){severity, path, 0, 0, message});
}

void report_unlisted(const sigsift_options *options, const source_list *sources)
{
    report_to(options, SIGSIFT_FAILURE, sources->failed_path, "cannot read signatures: %s",
              strerror(errno));
}

sigsift_builder *compile_begin(const sigsift_options *options, int tables_fd)
{
    if (tables_fd < 0)
        tables_fd = memfd_create("sigsift-signatures", MFD_CLOEXEC);
    sigsift_builder *b = tables_fd >= 0 ? calloc(1, sizeof *b) : NULL;
    if (b) {
        b->tables_fd = tables_fd;
        b->container_key = &official_cvd_key;
        if (builder_init(&b->rules, options, tables_fd))
            return b;
        tables_fd = -1;
    }
    report_to(options, SIGSIFT_FAILURE, NULL, "cannot start loading signatures: %s",
              strerror(errno));
    sigsift_builder_free(b);
    close_fd(&tables_fd);
    return NULL;
}

sigsift_builder *sigsift_builder_new(const sigsift_options *options)
{
    return compile_begin(options, -1);
}

void sigsift_builder_set_yara(sigsift_builder *b, const sigsift_yara_options *options)
{
    b->yara.options = options ? *options : (sigsift_yara_options){0};
}

void sigsift_builder_free(sigsift_builder *b)
{
    if (!b)
        return;
    builder_release(&b->rules);
    VECTOR_FREE(&b->rules.typed_names);
    yara_loader_release(&b->yara);
    close_fd(&b->tables_fd);
    free(b);
}

typedef struct {
    builder *rules;
    int fd;
} open_source;

static void fail_to_read(builder *rules)
{
    builder_report(rules, SIGSIFT_FAILURE, 0, 0, "cannot read signatures: %s", strerror(errno));
}

static ssize_t read_source(void *user, void *into, size_t size)
{
    const open_source *source = user;
    ssize_t got = read_fully(source->fd, into, size);
    if (got < 0)
        fail_to_read(source->rules);
    return got;
}

static void load_open_file(sigsift_builder *b, const char *name, int fd)
{
    builder *rules = &b->rules;
    source_format format = format_of(name);
    buffer text = {0};
    if (format == FORMAT_CLAMAV_CONTAINER)
        load_clamav_container(rules, fd, b->container_key);
    else if (format == FORMAT_CLAMAV_UNSIGNED_CONTAINER)
        load_clamav_container(rules, fd, NULL);
    else if (format == FORMAT_CLAMAV)
        load_clamav_feed(rules, clamav_format_of(name), read_source, &(open_source){rules, fd});
    else if (!read_rest(fd, LARGEST_TEXT_FILE, &text))
        fail_to_read(rules);
    else if (format == FORMAT_YARA)
        load_yara_file(rules, &b->yara, &text);
    else
        load_yaml_signatures(rules, &text);
    VECTOR_FREE(&text);
}

/* Returns whether the file is to be loaded. */
static bool begin_file(builder *rules, const char *name, int64_t time)
{
    const feed_format *format = clamav_format_of(name);
    if (format && clamav_format_is_pua(format) && !rules->options.pua)
        return false;
    builder_begin_file(rules, name, time);
    return !rules->out_of_memory;
}

static void skip_with_warning(builder *rules, const char *reason)
{
    builder_note_problem(rules, reason);
    builder_count_skipped(rules, reason);
    builder_report(rules, SIGSIFT_WARNING, 0, 0, "passed over: %s", reason);
}

static void compile_file(sigsift_builder *b, const source_file *file)
{
    builder *rules = &b->rules;
    const feed_format *format = clamav_format_of(file->path);
    bool is_needed = !format || clamav_format_is_supported(format);
    if (!S_ISREG(file->status.st_mode)) {
        builder_report(rules, SIGSIFT_FAILURE, 0, 0, "cannot read signatures: not a regular file");
        return;
    }
    int fd = open(file->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd >= 0)
        load_open_file(b, file->path, fd);
    else if (is_needed)
        fail_to_read(rules);
    else
        skip_with_warning(rules, "an unsupported file that cannot be read");
    close_fd(&fd);
    /* A new entry in an allow list must not make old signatures look fresh. */
    if (VECTOR_LAST(&rules->files)->loaded)
        rules->facts.newest_file = MAX(rules->facts.newest_file, file->status.st_mtime);
}

void compile_one_source(sigsift_builder *b, const source_file *file)
{
    if (begin_file(&b->rules, file->path, file->status.st_mtime))
        compile_file(b, file);
}

static void adopt(builder *rules, const shard *own)
{
    if (shard_report(own, &rules->options))
        builder_adopt(rules, &own->compiled, own->stamp);
    else
        rules->failed = true;
}

static void compile_listed(sigsift_builder *b, const source_list *sources, const source_file *file)
{
    const shard *own = shard_of_source(b->shards, file);
    if (own) {
        adopt(&b->rules, own);
        return;
    }
    const char *reason = file->problem;
    if (source_is_superseded(sources, file)) {
        if (container_version(file->path))
            return;
        reason = "a container that cannot be read, beside another of its name";
    }
    if (!reason)
        compile_one_source(b, file);
    else if (begin_file(&b->rules, file->path, file->status.st_mtime))
        skip_with_warning(&b->rules, reason);
}

/* An allow list counts if it was named by itself, but a folder must hold some signatures. */
static bool gave_something(const builder *rules, const char *root, size_t first_file)
{
    rule_set tables = builder_rules(rules);
    for (size_t i = first_file; i < rules->files.count; i++) {
        const file_summary *file = &rules->files.items[i];
        if (file->loaded)
            return true;
        bool is_the_root = strcmp(rule_text(&tables, file->path), root) == 0;
        if (is_the_root && file->allow_entries)
            return true;
    }
    return false;
}

void compile_sources(sigsift_builder *b, const source_list *sources)
{
    builder *rules = &b->rules;
    size_t next = 0;
    for (size_t i = 0; i < sources->roots.count; i++) {
        const source_root *root = &sources->roots.items[i];
        size_t first_file = rules->files.count;
        bool is_covered = root->overlaps;
        for (; next < root->files_end; next++) {
            compile_listed(b, sources, &sources->files.items[next]);
            is_covered |= source_is_superseded(sources, &sources->files.items[next]);
        }
        if (is_covered || gave_something(rules, root->path, first_file))
            continue;
        /* The empty path is listed as a file but not as a source, since it has no counts. */
        file_summary empty = {builder_add_string(rules, slice_of(root->path))};
        empty.first_signature = (uint32_t)rules->signatures.count;
        empty.problem = builder_add_string(rules, slice_of("it gives no signatures"));
        (void)BUILDER_ADD(rules, files, empty);
    }
}

static bool has_no_failure(const sigsift_builder *b)
{
    return !b->rules.failed && !b->rules.out_of_memory;
}

bool sigsift_builder_add_readable(sigsift_builder *b, const char *path, size_t *unreadable)
{
    source_list sources = {0};
    sources.unreadable = unreadable;
    if (sources_add(&sources, path)) {
        compile_sources(b, &sources);
    } else {
        report_unlisted(&b->rules.options, &sources);
        b->rules.failed = true;
    }
    sources_free(&sources);
    return has_no_failure(b);
}

bool sigsift_builder_add_path(sigsift_builder *b, const char *path)
{
    return sigsift_builder_add_readable(b, path, NULL);
}

bool sigsift_builder_add_text(sigsift_builder *b, const char *name, const void *text, size_t size)
{
    if (!begin_file(&b->rules, name, 0))
        return has_no_failure(b);
    int fd = memfd_create("sigsift-text", MFD_CLOEXEC);
    if (fd >= 0 && write_at(fd, text, size, 0))
        load_open_file(b, name, fd);
    else
        fail_to_read(&b->rules);
    close_fd(&fd);
    return has_no_failure(b);
}

static bool add_literal_signature(builder *rules, slice name, const void *bytes, size_t size,
                                  problem *why)
{
    builder_begin_signature(rules);
    pattern_writer w;
    pattern_begin(&w, rules, (pattern_modifiers){0});
    pattern_add_literal(&w, bytes, size);
    if (!check_name(name, why))
        return false;
    if (size == 0)
        return FAIL(why, "the pattern is empty");
    if (!pattern_end(&w, slice_of(""), &(place){0}, why))
        return false;
    signature_draft draft = {name, .kinds = RAW_KINDS, .only = ANY_FILE};
    draft.condition = condition_term(rules, 0, 1, 0);
    return builder_end_signature(rules, &draft, why);
}

bool sigsift_builder_add_literal(sigsift_builder *b, const char *name, const void *bytes,
                                 size_t size)
{
    static const char source[] = "(literals)";
    builder *rules = &b->rules;
    bool follows_literal = rules->path && strcmp(rules->path, source) == 0;
    if (!follows_literal && !begin_file(rules, source, 0))
        return false;
    problem why;
    if (!add_literal_signature(rules, slice_of(name), bytes, size, &why))
        builder_report(rules, SIGSIFT_FAILURE, 0, 0, "%.*s: %s", SLICE_ARGS(slice_of(name)),
                       why.message);
    return has_no_failure(b);
}

bool compile_finish(sigsift_builder *b)
{
    yara_loader_release(&b->yara);
    bool compiled = builder_compile(&b->rules);
    builder_release(&b->rules);
    return compiled;
}
