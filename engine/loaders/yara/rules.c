#include "engine/loaders/yara/rules.h"

void free_yara_files(yara_files *accepted)
{
    for (size_t i = 0; i < accepted->count; i++) {
        free(accepted->items[i].path);
        VECTOR_FREE(&accepted->items[i].text);
    }
    VECTOR_FREE(accepted);
}

#if SIGSIFT_YARA

#include "engine/search/yara_library.h"

static void keep_first_error(int level, const char *file, int line, const YR_RULE *rule,
                             const char *message, void *user)
{
    (void)file;
    (void)rule;
    problem *why = user;
    if (level == YARA_ERROR_LEVEL_ERROR && !why->message[0]) {
        why->line = (unsigned)MAX(line, 0);
        problem_describe(why, "%s", message);
    }
}

static bool add_file(YR_COMPILER *compiler, const yara_file *file)
{
    /* A stream rather than a string, so that `include` knows the folder. */
    FILE *stream = fmemopen(file->text.items, file->text.count + 1, "r");
    if (!stream)
        return false;
    bool added = yr_compiler_add_file(compiler, stream, file->path, file->path) == 0;
    fclose(stream);
    return added;
}

static YR_RULES *run_compiler(YR_COMPILER *compiler, const yara_file *files, size_t count)
{
    for (size_t i = 0; i < YARA_EXTERNALS; i++) {
        if (yr_compiler_define_string_variable(compiler, yara_externals[i], "") != ERROR_SUCCESS)
            return NULL;
    }
    for (size_t i = 0; i < count; i++) {
        if (!add_file(compiler, &files[i]))
            return NULL;
    }
    YR_RULES *rules = NULL;
    if (yr_compiler_get_rules(compiler, &rules) != ERROR_SUCCESS)
        return NULL;
    return rules;
}

static YR_RULES *compile(const yara_file *files, size_t count, problem *why)
{
    YR_COMPILER *compiler = NULL;
    if (!yara_start() || yr_compiler_create(&compiler) != ERROR_SUCCESS)
        return NULL;
    yr_compiler_set_callback(compiler, keep_first_error, why);
    YR_RULES *rules = run_compiler(compiler, files, count);
    yr_compiler_destroy(compiler);
    return rules;
}

void load_yara_file(builder *b, yara_files *accepted, buffer *text)
{
    /* One error spoils a compiler for good, so each file is tried in its own first. */
    problem why = {0};
    const char *unreadable = text_to_utf8(text);
    if (!unreadable)
        text->items[text->count] = '\n'; /* The stream's last byte, so that it is never empty. */
    yara_file file = {b->path, *text};
    YR_RULES *rules = NULL;
    if (!unreadable && b->path)
        rules = compile(&file, 1, &why);
    if (!rules) {
        /* A failure without a message means that memory ran out. */
        builder_check(b, unreadable || why.message[0]);
        builder_count_skipped(b, "YARA file that does not compile");
        builder_report(b, SIGSIFT_WARNING, why.line, 0, "file skipped: %s",
                       unreadable ? unreadable : why.message);
        return;
    }
    for (size_t i = 0; i < rules->num_rules; i++)
        builder_count_loaded(b, !RULE_IS_PRIVATE(&rules->rules_table[i]));
    yr_rules_destroy(rules);
    if (!builder_check(b, VECTOR_RESERVE(accepted, 1)))
        return;
    file.path = strdup(b->path);
    if (!builder_check(b, file.path != NULL))
        return;
    accepted->items[accepted->count++] = file;
    *text = (buffer){0};
}

static size_t append_to_buffer(const void *bytes, size_t size, size_t count, void *user)
{
    return buffer_append(user, bytes, size * count) ? count : 0;
}

void finish_yara_files(builder *b, const yara_files *accepted)
{
    if (accepted->count == 0)
        return;
    problem why = {0};
    YR_RULES *rules = compile(accepted->items, accepted->count, &why);
    YR_STREAM stream = {.user_data = &b->libyara_rules, .write = append_to_buffer};
    if (!rules || yr_rules_save_stream(rules, &stream) != ERROR_SUCCESS)
        builder_report(b, SIGSIFT_FAILURE, 0, 0, "cannot compile the YARA files together: %s",
                       why.message[0] ? why.message : "out of memory");
    if (rules)
        yr_rules_destroy(rules);
}

#else

void load_yara_file(builder *b, yara_files *accepted, buffer *text)
{
    (void)accepted;
    (void)text;
    builder_count_skipped(b, "YARA file, in a build without YARA");
    builder_report(b, SIGSIFT_WARNING, 0, 0, "file skipped: this sigsift was built without YARA");
}

void finish_yara_files(builder *b, const yara_files *accepted)
{
    (void)b;
    (void)accepted;
}

#endif
