#include "daemon/common/options.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>

#include "base/text.h"
#include "daemon/common/display.h"

enum { MOST_OPTIONS = 32 };

static void complain_of_unknown(const char *given, const struct option *options,
                                const char *command)
{
    const char *names[MOST_OPTIONS + 1] = {NULL};
    for (size_t i = 0; options[i].name; i++) {
        assert(i < MOST_OPTIONS);
        names[i] = options[i].name;
    }
    slice name;
    slice value;
    slice_cut(slice_of(given + strspn(given, "-")), '=', &name, &value);
    const char *meant = closest_word(name, names);
    if (meant)
        complain("unknown option %s; did you mean --%s?", given, meant);
    else
        complain("unknown option %s; see %s --help", given, command);
}

/* Returns the flag that getopt has just refused if `given` is "--flag=value", and otherwise NULL.
 */
static const struct option *flag_given_a_value(const char *given, const struct option *options)
{
    slice rest = slice_of(given);
    slice name;
    if (!slice_take(&rest, "--") || !slice_cut(rest, '=', &name, &rest))
        return NULL;
    for (const struct option *option = options; option->name; option++) {
        bool is_refused_flag = option->val == optopt && option->has_arg == no_argument;
        /* The name may be abbreviated. */
        if (is_refused_flag && strncmp(option->name, name.text, name.length) == 0)
            return option;
    }
    return NULL;
}

static void complain_of_refused(const char *given, const struct option *options,
                                const char *command)
{
    const struct option *flag = flag_given_a_value(given, options);
    if (flag)
        complain("--%s takes no value; see %s --help", flag->name, command);
    else if (optopt)
        complain("unknown option -%c; see %s --help", optopt, command);
    else
        complain_of_unknown(given, options, command);
}

static bool has_letter(const struct option *option)
{
    return option->val >= 'a' && option->val <= 'z' && option->has_arg == no_argument;
}

int next_option(int argc, char **argv, const struct option *options, const char *command,
                bool stop_at_word)
{
    opterr = 0;
    char letters[MOST_OPTIONS + 3] = "+:";
    for (const struct option *option = options; option->name; option++) {
        if (has_letter(option))
            letters[strlen(letters)] = (char)option->val;
    }
    int value = getopt_long(argc, argv, letters + !stop_at_word, options, NULL);
    switch (value) {
    case OPTIONS_END:
        return OPTIONS_END;
    case ':':
        complain("%s needs a value; see %s --help", argv[optind - 1], command);
        return OPTION_MISTAKE;
    case '?':
        complain_of_refused(argv[optind - 1], options, command);
        return OPTION_MISTAKE;
    default:
        if (optarg && !*optarg) {
            complain("an option has an empty value; see %s --help", command);
            return OPTION_MISTAKE;
        }
        return value;
    }
}

int finish_output(int exit_code)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return exit_code;
    complain("cannot write the output: %s", strerror(errno));
    return exit_code == EXIT_FOUND ? EXIT_FOUND : EXIT_TROUBLE;
}

bool parse_number_option(const char *name, const char *text, uint64_t least, uint64_t most,
                         uint64_t *value)
{
    if (slice_to_number(slice_of(text), value) && *value >= least && *value <= most)
        return true;
    complain("%s needs a number from %lu to %lu, not \"%s\"", name, least, most, text);
    return false;
}
