#include "tests/fuzz/targets.h"

#include <err.h>

#include "daemon/scanner/scanner.h"

static fuzz_fn *chosen;

int LLVMFuzzerInitialize(int *argc, char ***argv) // NOLINT(readability-non-const-parameter)
{
    static const struct {
        const char *name;
        fuzz_fn *run;
    } targets[] = {
        {"yaml", fuzz_yaml},
        {"pattern", fuzz_pattern},
        {"condition", fuzz_condition},
        {"clamav", fuzz_clamav},
        {"cvd", fuzz_cvd},
        {"cache", fuzz_cache},
        {"content", fuzz_content},
        {"matcher", fuzz_matcher},
        {"protocols", fuzz_protocols},
        {"journal", fuzz_journal},
        {"quarantine", fuzz_quarantine},
        {"minisign", fuzz_minisign},
    };
    if (*argc == 1 && strcmp(**argv, SCANNER_NAME) == 0)
        scanner_main();
    const char *name = getenv("FUZZ_TARGET");
    for (size_t i = 0; name && i < COUNT_OF(targets); i++)
        chosen = strcmp(name, targets[i].name) == 0 ? targets[i].run : chosen;
    if (!chosen)
        errx(2, "set FUZZ_TARGET to the name of a file in tests/fuzz/corpus");
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    chosen((slice){size ? (const char *)data : "", size});
    return 0;
}
