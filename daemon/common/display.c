#include "daemon/common/display.h"

#include <errno.h>
#include <stdarg.h>
#include <time.h>

#include "base/text.h"

static bool is_harmless(uint32_t code_point)
{
    static const struct {
        uint32_t first;
        uint32_t last;
    } harmful[] = {
        {0x0000, 0x001F}, /* ASCII controls */
        {0x007F, 0x009F}, /* Delete, and the Latin-1 controls */
        {0x200E, 0x200F}, /* Marks of writing direction */
        {0x2028, 0x202E}, /* Line separators, and overrides of direction */
        {0x2066, 0x2069}, /* Isolates of direction */
    };
    /* The ranges are in order, so the first that does not end too early decides. */
    for (size_t i = 0; i < COUNT_OF(harmful); i++) {
        if (code_point <= harmful[i].last)
            return code_point < harmful[i].first;
    }
    return true;
}

void append_safely(buffer *to, const char *text)
{
    const uint8_t *bytes = (const uint8_t *)text;
    for (size_t left = strlen(text), size; left; bytes += size, left -= size) {
        uint32_t code_point;
        size = utf8_decode(bytes, left, &code_point);
        if (size && is_harmless(code_point)) {
            must(buffer_append(to, bytes, size));
        } else {
            PRINT(to, "\\x%02x", *bytes);
            size = 1;
        }
    }
    PRINT(to, "%s", ""); /* Adds the closing NUL, which buffer_append() does not. */
}

static void print_safely(FILE *to, const char *prefix, const char *format, va_list arguments)
    PRINTF_LIKE(3, 0);

static void print_safely(FILE *to, const char *prefix, const char *format, va_list arguments)
{
    char *raw = format_arguments(format, arguments);
    buffer line = {0};
    append_safely(&line, raw);
    fprintf(to, "%s%s%s\n", prefix, *prefix ? ": " : "", buffer_text(&line));
    VECTOR_FREE(&line);
    free(raw);
}

void print_line(FILE *to, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_safely(to, "", format, arguments);
    va_end(arguments);
}

void append_quoted(buffer *to, const char *text)
{
    PRINT(to, "\"");
    for (size_t at = 0, size = strlen(text); at < size;) {
        uint32_t character;
        size_t length = utf8_decode((const uint8_t *)text + at, size - at, &character);
        if (length == 0)
            PRINT(to, "\\uFFFD");
        else if (character == '"' || character == '\\')
            PRINT(to, "\\%c", (char)character);
        else if (character >= ' ' && character < 0x7F)
            PRINT(to, "%c", (char)character);
        else
            PRINT(to, character <= 0xFFFF ? "\\u%04X" : "\\U%08X", character);
        at += MAX(length, 1);
    }
    PRINT(to, "\"");
}

void complain(const char *format, ...)
{
    fflush(stdout);
    va_list arguments;
    va_start(arguments, format);
    print_safely(stderr, program_invocation_short_name, format, arguments);
    va_end(arguments);
}

short_text show_size(uint64_t bytes)
{
    static const char *const units[] = {"bytes", "kB", "MB", "GB", "TB"};
    short_text shown;
    double value = (double)bytes;
    size_t unit = 0;
    for (; value >= 1000 && unit + 1 < COUNT_OF(units); unit++)
        value /= 1000;
    snprintf(shown.text, sizeof shown.text, "%.*f %s", unit > 0, value, units[unit]);
    return shown;
}

short_text show_age(int64_t seconds)
{
    static const struct {
        const char *name;
        int64_t seconds;
    } units[] = {{"day", 86400}, {"hour", 3600}, {"minute", 60}, {"second", 1}};
    size_t unit = 0;
    while (unit + 1 < COUNT_OF(units) && seconds < 2 * units[unit].seconds)
        unit++;
    short_text shown;
    uint64_t count = (uint64_t)(MAX(seconds, 0) / units[unit].seconds);
    snprintf(shown.text, sizeof shown.text, "%lu %s%s", count, units[unit].name, plural(count));
    return shown;
}

short_text show_time(uint64_t unix_ns)
{
    short_text shown;
    struct tm parts;
    time_t seconds = (time_t)(unix_ns / 1000000000);
    size_t length =
        strftime(shown.text, sizeof shown.text, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &parts));
    snprintf(shown.text + length, sizeof shown.text - length, ".%03uZ",
             (unsigned)(unix_ns / 1000000 % 1000));
    return shown;
}
