/*
 * Allocation for the programs, which exit if memory runs out. A restart loses nothing, whereas a
 * daemon that carried on might miss files. The engine, as a library, reports the failure instead.
 */
#pragma once

#include <stdarg.h>

#include "base/vector.h"

_Noreturn void out_of_memory(void);

static inline void must(bool had_memory)
{
    if (!had_memory)
        out_of_memory();
}

static inline void *must_have(void *allocated)
{
    must(allocated != NULL);
    return allocated;
}

#define NEW(type) ((type *)must_have(calloc(1, sizeof(type))))
#define PUSH(vector, ...) must(VECTOR_PUSH(vector, __VA_ARGS__))
#define PRINT(to, ...) must(buffer_printf(to, __VA_ARGS__))

static inline char *copy_text(const char *text)
{
    return must_have(strdup(text));
}

char *format_arguments(const char *format, va_list arguments) PRINTF_LIKE(1, 0);
char *format_text(const char *format, ...) PRINTF_LIKE(1, 2);

/* Owns its strings. */
typedef VECTOR(char *) text_list;
void text_list_free(text_list *texts);
