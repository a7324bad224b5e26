/* getopt_long(), with messages that say what to do. */
#pragma once

#include <getopt.h>

#include "base/basics.h"

enum { EXIT_CLEAN = 0, EXIT_FOUND = 1, EXIT_TROUBLE = 2 };
enum { OPTIONS_END = -1, OPTION_MISTAKE = '?' };

/*
 * Returns the next option's value. A flag whose value is a lower-case letter also has that short
 * form. `command` is what to put before --help in a complaint.
 */
int next_option(int argc, char **argv, const struct option *options, const char *command,
                bool stop_at_word);

/* Flushes standard output. Returns the code to exit with, which is not 0 if output was lost. */
int finish_output(int exit_code);

/* Complains unless `text` is a number within the bounds. */
bool parse_number_option(const char *name, const char *text, uint64_t least, uint64_t most,
                         uint64_t *value);
