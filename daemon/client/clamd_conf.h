/* Reads a clamd.conf: on each line, an option's name and then its value. */
#pragma once

#include "daemon/common/must.h"

typedef struct {
    char *name;
    char *value;
    unsigned line;
    bool was_asked_for;
} clamd_option;

typedef struct {
    const char *path;
    VECTOR(clamd_option) options;
    bool keeps_quiet; /* About all but mistakes. */
    bool has_mistake;
} clamd_conf;

/* Complains if it fails. Free `conf` in any case. */
bool clamd_conf_read(clamd_conf *conf, const char *path);
void clamd_conf_free(clamd_conf *conf);

/* The next option of that name, or NULL. `after` is NULL for the first. */
clamd_option *clamd_conf_next(clamd_conf *conf, const char *name, const clamd_option *after);
/* The last, which is the one that counts; or NULL. */
clamd_option *clamd_conf_find(clamd_conf *conf, const char *name);

/* Says something about an option on standard error, after its place and its name. */
void clamd_conf_remark(const clamd_conf *conf, const clamd_option *about, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* Complains of its value, and sets `has_mistake`. */
void clamd_conf_refuse(clamd_conf *conf, const clamd_option *option, const char *wanted);

/* These take NULL as false and 0, and refuse a bad value. */
bool clamd_conf_flag(clamd_conf *conf, const clamd_option *option);
uint64_t clamd_conf_number(clamd_conf *conf, const clamd_option *option);
