#include "daemon/common/options.h"

#include "base/text.h"
#include "daemon/common/display.h"

static void complain_of_unknown(const char *given, const struct option *options,
                                const char *command)
{
    const char *names[32] = {NULL};
    for (size_t i = 0; options[i].name; i++)
        names[i] = options[i].name;
    slice name;
    slice value;
    slice_cut(slice_of(given + strspn(given, "-")), '=', &name, &value);
    const char *meant = closest_word(name, names);
    if (meant)
        complain("unknown option %s; did you mean --%s?", given, meant);
    else
        complain("unknown option %s; see %s --help", given, command);
}

int next_option(int argc, char **argv, const struct option *options, const char *command,
                bool stop_at_word)
{
    opterr = 0;
    int value = getopt_long(argc, argv, stop_at_word ? "+:h" : ":h", options, NULL);
    if (value == ':')
        complain("%s needs a value; see %s --help", argv[optind - 1], command);
    else if (value == '?' && optopt && strncmp(argv[optind - 1], "--", 2) != 0)
        complain("unknown option -%c; see %s --help", optopt, command);
    else if (value == '?')
        complain_of_unknown(argv[optind - 1], options, command);
    else if (value != OPTIONS_END && optarg && !*optarg)
        complain("an option has an empty value; see %s --help", command);
    else
        return value;
    return OPTION_MISTAKE;
}

bool parse_number_option(const char *name, const char *text, uint64_t least, uint64_t most,
                         uint64_t *value)
{
    if (slice_to_number(slice_of(text), value) && *value >= least && *value <= most)
        return true;
    complain("%s needs a number from %lu to %lu, not \"%s\"", name, least, most, text);
    return false;
}
