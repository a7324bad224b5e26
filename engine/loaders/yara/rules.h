/* Compiles files of YARA rules. Each is a namespace, with all that it includes. */
#pragma once

#include "engine/compile/yara/regex_tree.h"
#include "engine/search/yara/modules.h"

#define NOT_IN_USE UINT32_MAX

typedef struct {
    uint32_t name;
    uint32_t problem; /* Why it cannot be used, or 0. */
    uint32_t root;    /* In the schema. */
    uint32_t number;  /* In `yara_modules`, once a rule has used it. */
} known_module;

/* What the files of one load share. It starts zeroed. */
typedef struct {
    sigsift_yara_options options;
    map strings; /* From a hash of how a string is written to its number. */
    map texts;
    map included; /* The paths that are in `yara_includes`. */
    VECTOR(known_module) modules;
    module_schema schema;
    regex_tree tree;
    buffer decoded;
} yara_loader;

/* Loads the builder's current file. A rule that does not compile is named and skipped. */
void load_yara_file(builder *b, yara_loader *shared, buffer *text);

void yara_loader_release(yara_loader *shared);

/* Changes with all but the files that the outcome of a load depends on. */
uint64_t yara_stamp(const sigsift_yara_options *options, uint64_t seed);
