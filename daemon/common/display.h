/* Shows users' text as text: no file name can move the cursor, forge a line or reverse one. */
#pragma once

#include <stdio.h>

#include "daemon/common/must.h"

/* Appends `text` with control characters and invalid UTF-8 written as \xNN. */
void append_safely(buffer *to, const char *text);

/* Appends `text` as YAML in double quotes, and in ASCII. */
void append_quoted(buffer *to, const char *text);

/* Formats one line, makes it safe, and prints it with a newline. */
void print_line(FILE *to, const char *format, ...) PRINTF_LIKE(2, 3);

/* The same on standard error, after the program's name. */
void complain(const char *format, ...) PRINTF_LIKE(1, 2);

typedef struct {
    char text[32];
} short_text;

short_text show_size(uint64_t bytes);   /* 1.5 MB */
short_text show_age(int64_t seconds);   /* 3 days */
short_text show_time(uint64_t unix_ns); /* RFC 3339, in UTC, to the millisecond */

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
