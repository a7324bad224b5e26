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
