/* What the files that talk to libyara share. */
#pragma once

#include <yara.h>

#include "engine/search/yara/modules.h"

/* compile.c. Rules that do nothing but import the module. */
libyara_answer compile_import(const char *module, YR_RULES **rules, problem *why);

/* compile.c. Appends the regex in the form in which modules take it. */
libyara_answer compile_regex(const char *literal, buffer *code, problem *why);

struct module_set {
    const rule_set *rules;
    YR_RULES *imports[YARA_MAX_MODULES];
    VECTOR(buffer) regexes;
};

/* A structure's fields are a list, and that of `pe` is long. */
typedef struct {
    const YR_OBJECT *structure;
    const char *name;
    YR_OBJECT *field;
} remembered_field;

/* Many rules ask for the digest or the entropy of the same stretch. */
typedef struct {
    YR_MODULE_FUNC code; /* NULL if the slot is empty. */
    YR_VALUE given[3];
    yara_value result;
    char text[64];
} remembered_call;

struct module_runner {
    const module_set *set;
    findings *report;
    YR_SCANNER *scanners[YARA_MAX_MODULES];
    YR_OBJECT *roots[YARA_MAX_MODULES];  /* Of those that are loaded. */
    YR_OBJECT *blanks[YARA_MAX_MODULES]; /* See load.c. */
    VECTOR(SIZED_STRING *) texts;
    remembered_field fields[256];
    remembered_call calls[32];
    size_t calls_remembered;
};
