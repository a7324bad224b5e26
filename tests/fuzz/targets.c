#include "tests/fuzz/targets.h"

#include <err.h>

#include "daemon/scanner/scanner.h"

static fuzz_fn *chosen;
static const char *chosen_format;

int LLVMFuzzerInitialize(int *argc, char ***argv) // NOLINT(readability-non-const-parameter)
{
    static const struct {
        const char *name;
        fuzz_fn *run;
    } targets[] = {
        {"yaml", fuzz_yaml},           {"pattern", fuzz_pattern}, {"condition", fuzz_condition},
        {"clamav", fuzz_clamav},       {"yara", fuzz_yara},       {"cvd", fuzz_cvd},
        {"cache", fuzz_cache},         {"content", fuzz_content}, {"matcher", fuzz_matcher},
        {"protocols", fuzz_protocols}, {"journal", fuzz_journal}, {"quarantine", fuzz_quarantine},
        {"minisign", fuzz_minisign},   {"picture", fuzz_picture},
    };
    if (*argc == 1 && strcmp(**argv, SCANNER_NAME) == 0)
        scanner_main();
    const char *name = getenv("FUZZ_TARGET");
    for (size_t i = 0; name && i < COUNT_OF(targets); i++)
        chosen = strcmp(name, targets[i].name) == 0 ? targets[i].run : chosen;
    slice format_name = slice_of(name ? name : "");
    if (slice_take(&format_name, "format-")) {
        chosen = fuzz_format;
        chosen_format = format_name.text;
    }
    if (!chosen)
        errx(2, "set FUZZ_TARGET to the name of a file in tests/fuzz/corpus, or to format-NAME");
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    slice input = {size ? (const char *)data : "", size};
    /* libFuzzer then keeps the input out of its corpus, and so stays within the format. */
    if (chosen_format && !is_of_format(input, chosen_format))
        return -1;
    chosen(input);
    return 0;
}
