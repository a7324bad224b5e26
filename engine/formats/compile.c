#include "engine/formats/compile.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/io.h"
#include "engine/formats/clamav_container.h"
#include "engine/formats/clamav_feed.h"
#include "engine/formats/yaml_signatures.h"
#include "engine/rules/conditions.h"
#include "engine/rules/pattern_writer.h"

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
    report_to(options, SIGSIFT_FAILURE, sources->culprit, "cannot read signatures: %s",
              strerror(errno));
}

sigsift_builder *compile_begin(const sigsift_options *options, int image_fd)
{
    if (image_fd < 0)
        image_fd = memfd_create("sigsift-signatures", MFD_CLOEXEC);
    sigsift_builder *b = image_fd >= 0 ? calloc(1, sizeof *b) : NULL;
    if (b) {
        b->image_fd = image_fd;
        b->container_key = &official_cvd_key;
        if (builder_init(&b->rules, options, image_fd))
            return b;
        image_fd = -1;
    }
    report_to(options, SIGSIFT_FAILURE, NULL, "cannot start loading signatures: %s",
              strerror(errno));
    sigsift_builder_free(b);
    close_fd(&image_fd);
    return NULL;
}

sigsift_builder *sigsift_builder_new(const sigsift_options *options)
{
    return compile_begin(options, -1);
}

void sigsift_builder_free(sigsift_builder *b)
{
    if (!b)
        return;
    builder_release(&b->rules);
    free_yara_files(&b->yara);
    close_fd(&b->image_fd);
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

/* Whether to go on and load it. */
static bool begin_source(builder *rules, const char *name)
{
    const feed_format *format = clamav_format_of(name);
    if (format && clamav_format_is_pua(format) && !rules->options.pua)
        return false;
    builder_begin_source(rules, name);
    return !rules->out_of_memory;
}

void compile_sources(sigsift_builder *b, const source_list *sources)
{
    builder *rules = &b->rules;
    for (size_t i = 0; i < sources->files.count; i++) {
        const source_file *file = &sources->files.items[i];
        if (source_is_superseded(sources, file) || !begin_source(rules, file->path))
            continue;
        rules->facts.newest_file = MAX(rules->facts.newest_file, file->status.st_mtime);
        int fd = -1;
        if (!S_ISREG(file->status.st_mode))
            builder_report(rules, SIGSIFT_FAILURE, 0, 0,
                           "cannot read signatures: not a regular file");
        else if ((fd = open(file->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)) < 0)
            fail_to_read(rules);
        else
            load_open_file(b, file->path, fd);
        close_fd(&fd);
    }
}

static bool is_sound(const sigsift_builder *b)
{
    return !b->rules.failed && !b->rules.out_of_memory;
}

bool sigsift_builder_add_path(sigsift_builder *b, const char *path)
{
    source_list sources = {0};
    if (sources_add(&sources, path)) {
        compile_sources(b, &sources);
    } else {
        report_unlisted(&b->rules.options, &sources);
        b->rules.failed = true;
    }
    sources_free(&sources);
    return is_sound(b);
}

bool sigsift_builder_add_text(sigsift_builder *b, const char *name, const void *text, size_t size)
{
    if (!begin_source(&b->rules, name))
        return is_sound(b);
    int fd = memfd_create("sigsift-text", MFD_CLOEXEC);
    if (fd >= 0 && write_at(fd, text, size, 0))
        load_open_file(b, name, fd);
    else
        fail_to_read(&b->rules);
    close_fd(&fd);
    return is_sound(b);
}

bool sigsift_builder_add_literal(sigsift_builder *b, const char *name, const void *bytes,
                                 size_t size)
{
    static const char source[] = "(literals)";
    builder *rules = &b->rules;
    if ((!rules->path || strcmp(rules->path, source) != 0) && !begin_source(rules, source))
        return false;
    builder_begin_signature(rules);
    pattern_writer w;
    pattern_begin(&w, rules, (pattern_modifiers){0});
    pattern_add_literal(&w, bytes, size);
    problem why;
    signature_draft draft = {slice_of(name), .kinds = RAW_KINDS, .only = ANY_FILE};
    bool added = check_name(draft.name, &why) && (size || FAIL(&why, "the pattern is empty")) &&
                 pattern_end(&w, slice_of(""), &(place){0}, &why);
    draft.condition = condition_term(rules, 0, 1, 0);
    if (!added || !builder_end_signature(rules, &draft, &why))
        builder_report(rules, SIGSIFT_FAILURE, 0, 0, "%.*s: %s", SLICE_ARGS(draft.name),
                       why.message);
    return is_sound(b);
}

bool compile_finish(sigsift_builder *b)
{
    if (is_sound(b))
        finish_yara_files(&b->rules, &b->yara);
    bool compiled = builder_compile(&b->rules);
    builder_release(&b->rules);
    free_yara_files(&b->yara);
    return compiled;
}
