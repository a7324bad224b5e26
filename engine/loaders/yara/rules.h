/* Compiles YARA rules with libyara. Each file has its own namespace. */
#pragma once

#include "engine/compile/builder.h"

typedef struct {
    char *path;
    buffer text;
} yara_file;

typedef VECTOR(yara_file) yara_files;

/* Takes `text` if it compiles on its own. Otherwise the file is named and skipped. */
void load_yara_file(builder *b, yara_files *accepted, buffer *text);

/* Compiles the accepted files together, into the builder. */
void finish_yara_files(builder *b, const yara_files *accepted);

void free_yara_files(yara_files *accepted);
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

