/* Each target gives one input to one parser, and then uses what came out. */
#pragma once

#include "tests/unit/support/support.h"

typedef void fuzz_fn(slice input);

fuzz_fn fuzz_yaml, fuzz_pattern, fuzz_condition, fuzz_clamav, fuzz_yara, fuzz_cvd, fuzz_cache,
    fuzz_content, fuzz_format, fuzz_matcher, fuzz_picture;
fuzz_fn fuzz_protocols, fuzz_journal, fuzz_quarantine, fuzz_minisign;

/* Whether the format of this name would unpack the input. */
bool is_of_format(slice input, const char *name);

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
