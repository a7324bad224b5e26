#include "daemon/client/clamd_conf.h"

#include <errno.h>

#include "base/document.h"
#include "base/io.h"
#include "daemon/common/display.h"

static char *copy_slice(slice text)
{
    return must_have(strndup(text.text, text.length));
}

static void read_line(clamd_conf *conf, slice line, unsigned number)
{
    size_t length = 0;
    while (length < line.length && ascii_is_alnum(line.text[length]))
        length++;
    slice value = slice_trim(slice_from(line, length));
    bool is_parted = length == line.length || ascii_is_space(line.text[length]);
    if (length == 0 || !is_parted || memchr(line.text, '\0', line.length)) {
        complain("%s:%u: this is not an option of clamd, such as \"MaxThreads 4\"", conf->path,
                 number);
        conf->has_mistake = true;
        return;
    }
    const char *closing = slice_take(&value, "\"") ? memrchr(value.text, '"', value.length) : NULL;
    if (closing)
        value.length = (size_t)(closing - value.text);
    PUSH(&conf->options,
         (clamd_option){copy_slice((slice){line.text, length}), copy_slice(value), number});
}

bool clamd_conf_read(clamd_conf *conf, const char *path)
{
    *conf = (clamd_conf){path};
    buffer text = {0};
    const char *trouble = read_file(path, 16 * MIB, &text) ? text_to_utf8(&text) : strerror(errno);
    if (trouble)
        complain("cannot read %s: %s", path, trouble);
    slice rest = {buffer_text(&text), trouble ? 0 : text.count};
    for (unsigned number = 1; rest.length && !conf->has_mistake; number++) {
        slice line;
        slice_cut(rest, '\n', &line, &rest);
        line = slice_trim(line);
        if (line.length && line.text[0] != '#')
            read_line(conf, line, number);
    }
    VECTOR_FREE(&text);
    return !trouble && !conf->has_mistake;
}

void clamd_conf_free(clamd_conf *conf)
{
    for (size_t i = 0; i < conf->options.count; i++) {
        free(conf->options.items[i].name);
        free(conf->options.items[i].value);
    }
    VECTOR_FREE(&conf->options);
}

void clamd_conf_refuse(clamd_conf *conf, const clamd_option *option, const char *wanted)
{
    complain("%s:%u: %s needs %s, not \"%s\"", conf->path, option->line, option->name, wanted,
             option->value);
    conf->has_mistake = true;
}

clamd_option *clamd_conf_next(clamd_conf *conf, const char *name, const clamd_option *after)
{
    for (size_t i = after ? (size_t)(after - conf->options.items) + 1 : 0; i < conf->options.count;
         i++) {
        clamd_option *option = &conf->options.items[i];
        if (strcmp(option->name, name) != 0)
            continue;
        if (!*option->value && !option->was_asked_for)
            clamd_conf_refuse(conf, option, "a value");
        option->was_asked_for = true;
        if (*option->value)
            return option;
    }
    return NULL;
}

clamd_option *clamd_conf_find(clamd_conf *conf, const char *name)
{
    clamd_option *last = NULL;
    for (clamd_option *next; (next = clamd_conf_next(conf, name, last));)
        last = next;
    return last;
}

void clamd_conf_remark(const clamd_conf *conf, const clamd_option *about, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = format_arguments(format, arguments);
    va_end(arguments);
    if (!conf->keeps_quiet)
        print_line(stderr, "%s:%u: %s %s", conf->path, about->line, about->name, text);
    free(text);
}

static bool is_one_of(const char *text, const char *word, const char *other, const char *digit)
{
    return strcasecmp(text, word) == 0 || strcasecmp(text, other) == 0 || strcmp(text, digit) == 0;
}

bool clamd_conf_flag(clamd_conf *conf, const clamd_option *option)
{
    if (!option || is_one_of(option->value, "no", "false", "0"))
        return false;
    if (!is_one_of(option->value, "yes", "true", "1"))
        clamd_conf_refuse(conf, option, "yes or no");
    return true;
}

uint64_t clamd_conf_number(clamd_conf *conf, const clamd_option *option)
{
    if (!option)
        return 0;
    slice text = slice_of(option->value);
    uint64_t number = 0;
    bool is_number = take_size(&text, &number);
    /* clamd lets a comment follow a number, though nothing else. */
    text = slice_trim(text);
    if (!is_number || (text.length && text.text[0] != '#'))
        clamd_conf_refuse(conf, option, "a number");
    return number;
}
