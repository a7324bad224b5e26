/* sigsift derive */
#include <assert.h>
#include <errno.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/client.h"
#include "daemon/client/tools/derive_picture.h"
#include "daemon/client/tools/winnow.h"
#include "daemon/common/file_walk.h"

static const char usage[] =
    "Usage: sigsift derive SAMPLE --name NAME [--clean DIR]...\n"
    "       sigsift derive --picture FILE --name NAME [--crop X,Y,WIDTH,HEIGHT]\n"
    "Print a YAML signature that matches SAMPLE and edited copies of it, or every picture\n"
    "that holds the pixels of FILE.\n"
    "\n"
    "  --name NAME     the signature's name, such as Php.Shell.Example\n"
    "  --clean DIR     use nothing that is also in these harmless files (may be repeated)\n"
    "  --picture FILE  a PNG, GIF or BMP file\n"
    "  --crop X,Y,W,H  take only this part of it, counted from the top left\n";

enum { NAME = 1, CLEAN, PICTURE, CROP };

typedef struct {
    const char *path;
    const char *name;
    text_list clean;
    bool is_picture;
    const char *crop;
} wishes;

enum { MOST_CANDIDATES = 8192, MOST_PATTERNS = 40, ENOUGH_GRAMS = 16, FEWEST_PATTERNS = 3 };

enum { LONGEST_GRAM = 32 };

#define LARGEST_SAMPLE (256 * MIB)

/* Long grams within one line are best. A small or terse sample may not have enough of those. */
static gram_list choose_candidates(slice sample)
{
    static const struct {
        size_t gram_size;
        bool within_lines;
    } attempts[] = {{LONGEST_GRAM, true}, {24, true}, {16, true}, {16, false}};
    gram_list best = {0};
    for (size_t i = 0; i < COUNT_OF(attempts) && best.count < ENOUGH_GRAMS; i++) {
        gram_list grams = winnow(sample, attempts[i].gram_size, attempts[i].within_lines);
        if (grams.count > best.count) {
            VECTOR_FREE(&best);
            best = grams;
        } else {
            VECTOR_FREE(&grams);
        }
    }
    thin_out(&best, MOST_CANDIDATES);
    return best;
}

static bool is_copy_of(slice sample, const walked_file *file)
{
    if (file->size != sample.length)
        return false;
    buffer content = {0};
    bool is_copy = read_rest(file->fd, LARGEST_SAMPLE, &content) &&
                   slices_are_equal((slice){buffer_text(&content), content.count}, sample);
    VECTOR_FREE(&content);
    return is_copy;
}

/* Marks each gram that the file holds with a length of 0. A hit's name is the gram's index. */
static bool strike_out_those_in(sigsift_scratch *scratch, const walked_file *file, slice sample,
                                gram_list *grams)
{
    if (file->fd < 0) {
        complain("%s: %s", file->path, file->error);
        return false;
    }
    if (is_copy_of(sample, file)) {
        complain("passing over %s, which is the sample itself", file->path);
    } else {
        const sigsift_result *result = sigsift_scan_fd(scratch, file->fd, NULL);
        if (result->reason)
            complain("%s was not read in full, so the signature may match it: %s", file->path,
                     result->reason);
        for (size_t i = 0; i < result->hit_count; i++)
            grams->items[strtoul(result->hits[i].signature, NULL, 10)].length = 0;
    }
    close(file->fd);
    return true;
}

static bool drop_those_in_clean_files(gram_list *grams, slice sample, const text_list *folders)
{
    sigsift_builder *builder = must_have(sigsift_builder_new(NULL));
    for (size_t i = 0; i < grams->count; i++) {
        char name[24];
        snprintf(name, sizeof name, "%zu", i);
        sigsift_builder_add_literal(builder, name, grams->items[i].text, grams->items[i].length);
    }
    sigsift_db *db = must_have(sigsift_builder_finish(builder));
    sigsift_scratch *scratch = must_have(sigsift_scratch_new(db, NULL));
    bool read_all = true;
    for (size_t i = 0; i < folders->count; i++) {
        file_walk walk;
        file_walk_begin(&walk, folders->items[i]);
        for (walked_file file; file_walk_next(&walk, &file);)
            read_all &= strike_out_those_in(scratch, &file, sample, grams);
        file_walk_end(&walk);
    }
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
    size_t kept = 0;
    for (size_t i = 0; i < grams->count; i++) {
        if (grams->items[i].length)
            grams->items[kept++] = grams->items[i];
    }
    grams->count = kept;
    return read_all;
}

/* Takes `text`. */
static void append_field(buffer *yaml, const char *key, char *text)
{
    PRINT(yaml, "%s: ", key);
    append_quoted(yaml, text);
    PRINT(yaml, "\n");
    free(text);
}

static void write_heading(buffer *yaml, const char *name, const char *path, slice sample)
{
    buffer shown = {0};
    append_safely(&shown, strrchr(path, '/') ? strrchr(path, '/') + 1 : path);
    PRINT(yaml, "version: 1\nsignatures:\n");
    append_field(yaml, "  - name", copy_text(name));
    append_field(yaml, "    description",
                 format_text("Derived from %s (%zu bytes).", buffer_text(&shown), sample.length));
    VECTOR_FREE(&shown);
}

/* In hex, so that the signature's own file does not match it. */
static void write_patterns(buffer *yaml, slice sample, const gram_list *grams)
{
    PRINT(yaml, "    patterns:\n");
    for (const slice *gram = grams->items; gram < grams->items + grams->count; gram++) {
        assert(gram->length <= LONGEST_GRAM);
        char hex[2 * LONGEST_GRAM + 1];
        hex_encode((const uint8_t *)gram->text, gram->length, hex);
        PRINT(yaml, "      at_%td: {hex: \"%s\"}\n", gram->text - sample.text, hex);
    }
    size_t two_fifths_rounded_up = (grams->count * 2 + 4) / 5;
    PRINT(yaml, "    condition: %zu of them\n", MAX(two_fifths_rounded_up, 2));
}

static bool print_if_it_loads(const buffer *yaml)
{
    sigsift_builder *builder =
        must_have(sigsift_builder_new(&(sigsift_options){.report = print_diagnostic}));
    sigsift_builder_add_text(builder, "the derived signature", yaml->items, yaml->count);
    sigsift_db *db = sigsift_builder_finish(builder);
    if (db)
        fputs(buffer_text(yaml), stdout);
    sigsift_db_free(db);
    return db != NULL;
}

static bool append_patterns(buffer *yaml, const wishes *given, slice sample)
{
    gram_list grams = choose_candidates(sample);
    bool has_something_to_compare = grams.count > 0 && given->clean.count > 0;
    bool went_well =
        !has_something_to_compare || drop_those_in_clean_files(&grams, sample, &given->clean);
    thin_out(&grams, MOST_PATTERNS);
    if (went_well && grams.count < FEWEST_PATTERNS) {
        complain("too little of %s is distinctive%s; use a digest, or write a pattern by hand",
                 given->path, given->clean.count ? " and absent from the clean files" : "");
        went_well = false;
    }
    if (went_well)
        write_patterns(yaml, sample, &grams);
    VECTOR_FREE(&grams);
    return went_well;
}

static bool derive(const wishes *given)
{
    buffer content = {0};
    if (!read_file(given->path, LARGEST_SAMPLE, &content)) {
        complain("cannot read %s: %s", given->path,
                 errno == EFBIG ? "a sample may have at most 256 MiB" : strerror(errno));
        VECTOR_FREE(&content);
        return false;
    }
    slice sample = {buffer_text(&content), content.count};
    buffer yaml = {0};
    write_heading(&yaml, given->name, given->path, sample);
    bool is_written = given->is_picture ? append_picture(&yaml, given->path, sample, given->crop)
                                        : append_patterns(&yaml, given, sample);
    bool is_printed = is_written && print_if_it_loads(&yaml);
    VECTOR_FREE(&yaml);
    VECTOR_FREE(&content);
    return is_printed;
}

static bool read_options(invocation *call, int argc, char **argv, wishes *given)
{
    static const struct option options[] = {{"name", required_argument, NULL, NAME},
                                            {"clean", required_argument, NULL, CLEAN},
                                            {"picture", required_argument, NULL, PICTURE},
                                            {"crop", required_argument, NULL, CROP},
                                            COMMON_OPTIONS};
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return false;
        if (option == NAME)
            given->name = optarg;
        else if (option == PICTURE)
            given->path = optarg;
        else if (option == CROP)
            given->crop = optarg;
        else
            PUSH(&given->clean, copy_text(optarg));
    }
    given->is_picture = given->path != NULL;
    if (!given->is_picture && optind < argc)
        given->path = argv[optind++];
    if (!given->name || !given->path || optind != argc)
        complain("derive needs one sample and --name NAME; see sigsift derive --help");
    else if (given->is_picture && given->clean.count)
        complain(
            "--clean does not go with --picture; try the signature with sigsift check --clean");
    else if (given->crop && !given->is_picture)
        complain("--crop goes only with --picture");
    else
        return true;
    return false;
}

int derive_command(invocation *call, int argc, char **argv)
{
    wishes given = {0};
    bool derived = read_options(call, argc, argv, &given) && derive(&given);
    text_list_free(&given.clean);
    return exit_code_for(derived);
}
