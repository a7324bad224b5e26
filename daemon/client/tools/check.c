/* sigsift check */
#include <unistd.h>

#include "daemon/client/client.h"
#include "daemon/common/file_walk.h"
#include "daemon/common/locations.h"

static const char usage[] =
    "Usage: sigsift check [OPTION]... PATH...\n"
    "Validate signature files and folders, run their tests, warn of signatures that\n"
    "will be slow or too broad, and count what is unsupported.\n"
    "\n"
    "  --clean DIR  list the hits in files that are known to be harmless (may be repeated)\n"
    "  --verbose    name every skipped signature, and show every warning\n"
    "  --pua        also load ClamAV's potentially unwanted applications\n"
    "\n"
    "Exit status: 0 if all is well, 1 on a false hit, 2 on a mistake or a failed test.\n"
    "Signatures and YARA rules that are skipped do not change it.\n";

enum { CLEAN = 1, VERBOSE, PUA };
enum { USUALLY_SHOWN = 30 };

typedef struct {
    bool is_verbose;
    size_t counts[SIGSIFT_FAILURE + 1];
} listing;

static void on_diagnostic(void *user, const sigsift_diagnostic *diagnostic)
{
    listing *shown = user;
    bool is_advice =
        diagnostic->severity == SIGSIFT_ADVICE || diagnostic->severity == SIGSIFT_SKIPPED;
    size_t count = ++shown->counts[diagnostic->severity];
    bool is_one_too_many = is_advice && count > USUALLY_SHOWN;
    if (shown->is_verbose || !is_one_too_many)
        print_diagnostic(NULL, diagnostic);
}

static void show_counts(const sigsift_db *db)
{
    sigsift_count count;
    for (size_t i = 0; sigsift_db_source(db, i, &count); i++) {
        if (count.skipped)
            print_line(stdout, "%s: %lu loaded, %lu skipped", count.name, count.loaded,
                       count.skipped);
        else if (count.loaded)
            print_line(stdout, "%s: %lu loaded", count.name, count.loaded);
    }
    const sigsift_file *file;
    for (size_t i = 0; (file = sigsift_db_file(db, i)); i++) {
        if (file->problem)
            print_line(stdout, "%s: %s", file->path, file->problem);
    }
    for (size_t i = 0; sigsift_db_skip_reason(db, i, &count); i++)
        print_line(stdout, "%lu skipped: %s", count.skipped, count.name);
}

static void show_false_hit(const sigsift_hit *hit, const char *path)
{
    if (hit->member)
        print_line(stdout, "%s:%u: false hit: %s in %s/%s at %lu", hit->source, hit->line,
                   hit->signature, path, hit->member, hit->offset);
    else
        print_line(stdout, "%s:%u: false hit: %s in %s at %lu", hit->source, hit->line,
                   hit->signature, path, hit->offset);
}

static int check_clean_file(sigsift_scratch *scratch, const walked_file *file)
{
    if (file->fd < 0) {
        complain("%s: %s", file->path, file->error);
        return EXIT_TROUBLE;
    }
    const sigsift_result *result =
        sigsift_scan_fd(scratch, file->fd, &(sigsift_request){.path = file->path});
    close(file->fd);
    for (size_t i = 0; i < result->hit_count; i++)
        show_false_hit(&result->hits[i], file->path);
    if (result->reason)
        complain("%s was not fully scanned: %s", file->path, result->reason);
    return result->hit_count ? EXIT_FOUND : EXIT_CLEAN;
}

static int list_false_hits(const sigsift_db *db, const text_list *folders)
{
    sigsift_scratch *scratch = must_have(sigsift_scratch_new(db, NULL));
    size_t outcomes[EXIT_TROUBLE + 1] = {0};
    for (size_t i = 0; i < folders->count; i++) {
        file_walk walk;
        file_walk_begin(&walk, folders->items[i]);
        for (walked_file file; file_walk_next(&walk, &file);)
            outcomes[check_clean_file(scratch, &file)]++;
        file_walk_end(&walk);
    }
    sigsift_scratch_free(scratch);
    printf("False hits in %zu of %zu clean files\n", outcomes[EXIT_FOUND],
           outcomes[EXIT_FOUND] + outcomes[EXIT_CLEAN]);
    if (outcomes[EXIT_FOUND])
        return EXIT_FOUND;
    return exit_code_for(outcomes[EXIT_TROUBLE] == 0);
}

static int check(const sigsift_options *settings, const config *site, int count, char **paths,
                 const text_list *clean)
{
    const listing *shown = settings->user;
    sigsift_builder *builder = sigsift_builder_new(settings);
    sigsift_yara_options yara = yara_options_of(&site->yara);
    if (builder)
        sigsift_builder_set_yara(builder, &yara);
    for (int i = 0; builder && i < count; i++)
        sigsift_builder_add_path(builder, paths[i]);
    sigsift_db *db = sigsift_builder_finish(builder);
    if (!db)
        return EXIT_TROUBLE;
    if (!shown->is_verbose &&
        MAX(shown->counts[SIGSIFT_SKIPPED], shown->counts[SIGSIFT_ADVICE]) > USUALLY_SHOWN)
        fputs("(there are more; --verbose shows them all)\n", stderr);
    show_counts(db);
    size_t tests;
    bool passed = sigsift_db_run_tests(db, on_diagnostic, settings->user, &tests);
    const sigsift_db_info *info = sigsift_db_describe(db);
    size_t warnings = shown->counts[SIGSIFT_WARNING] + shown->counts[SIGSIFT_ADVICE];
    printf("%lu signature%s loaded, %lu skipped, %zu warning%s; %zu of %zu tests passed\n",
           info->signatures, plural(info->signatures), info->skipped, warnings, plural(warnings),
           tests - shown->counts[SIGSIFT_FAILURE], tests);
    int exit_code = clean->count ? list_false_hits(db, clean) : EXIT_CLEAN;
    sigsift_db_free(db);
    return passed ? exit_code : EXIT_TROUBLE;
}

static bool read_options(invocation *call, int argc, char **argv, sigsift_options *settings,
                         text_list *clean)
{
    static const struct option options[] = {{"clean", required_argument, NULL, CLEAN},
                                            {"verbose", no_argument, NULL, VERBOSE},
                                            {"pua", no_argument, NULL, PUA},
                                            COMMON_OPTIONS};
    listing *shown = settings->user;
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == CLEAN)
            PUSH(clean, copy_text(optarg));
        else if (option == VERBOSE)
            shown->is_verbose = true;
        else if (option == PUA)
            settings->pua = true;
        else
            return false;
    }
    if (optind == argc)
        complain("nothing to check; name signature files or folders");
    return optind < argc;
}

/* YARA rules may need the variables that it defines. */
static bool read_config(const invocation *call, config *site)
{
    if (call->config_path)
        return config_load(site, call->config_path);
    if (access(system_config_path(), R_OK) == 0)
        (void)config_load(site, system_config_path());
    return true;
}

int check_command(invocation *call, int argc, char **argv)
{
    listing shown = {0};
    sigsift_options settings = {on_diagnostic, &shown, .lint = true};
    text_list clean = {0};
    int exit_code = EXIT_TROUBLE;
    config site = config_defaults();
    if (read_options(call, argc, argv, &settings, &clean) && read_config(call, &site))
        exit_code = check(&settings, &site, argc - optind, argv + optind, &clean);
    config_free(&site);
    text_list_free(&clean);
    return exit_code;
}
