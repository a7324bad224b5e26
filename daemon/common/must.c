#include "daemon/common/must.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

void out_of_memory(void)
{
    dprintf(STDERR_FILENO, "%s: out of memory\n", program_invocation_short_name);
    _exit(2);
}

char *format_arguments(const char *format, va_list arguments)
{
    char *text;
    must(vasprintf(&text, format, arguments) >= 0);
    return text;
}

char *format_text(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = format_arguments(format, arguments);
    va_end(arguments);
    return text;
}

void text_list_free(text_list *texts)
{
    for (size_t i = 0; i < texts->count; i++)
        free(texts->items[i]);
    VECTOR_FREE(texts);
}
