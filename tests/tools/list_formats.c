/* Prints the table of formats as the manual has it, or with --names those that can be fuzzed. */
#include <stdio.h>

#include "engine/unpack/formats.h"

static void print_in_backquotes(const char *words)
{
    slice word;
    for (slice rest = slice_of(words ? words : ""); rest.length;) {
        slice_cut(rest, ' ', &word, &rest);
        printf(" `%.*s`%s", SLICE_ARGS(word), rest.length ? "," : "");
    }
}

int main(int argc, char **argv)
{
    bool only_names = argc == 2 && strcmp(argv[1], "--names") == 0;
    if (!only_names)
        puts("| `container` | Format | ClamAV's `CL_TYPE_` |\n|---|---|---|");
    const format *row;
    for (size_t i = 0; (row = format_at(i)); i++) {
        if (only_names && row->probe)
            puts(row->name);
        if (only_names)
            continue;
        printf("| `%s`%s", row->name, row->other_names ? "," : "");
        print_in_backquotes(row->other_names);
        printf(" | %s |", row->description);
        print_in_backquotes(row->clamav_types);
        puts(" |");
    }
    return 0;
}
