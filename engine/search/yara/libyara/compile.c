/* Has libyara compile the few lines that lead to a module, and copies what the module declares. */
#include "engine/search/yara/libyara/library.h"

#include <pthread.h>

static bool is_started;

static void start_once(void)
{
    is_started = yr_initialize() == ERROR_SUCCESS;
}

const char *libyara_version(void)
{
    return YR_VERSION;
}

static void keep_first_error(int level, const char *file, int line, const YR_RULE *rule,
                             const char *message, void *user)
{
    (void)file;
    (void)line;
    (void)rule;
    problem *why = user;
    if (level == YARA_ERROR_LEVEL_ERROR && !why->message[0])
        problem_describe(why, "libyara " YR_VERSION " says: %s", message);
}

/* Sets `*compiler` if it could be made, whatever the answer. */
static libyara_answer compile(const char *before, const char *text, const char *after,
                              YR_COMPILER **compiler, problem *why)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    buffer source = {0};
    libyara_answer answer = LIBYARA_OUT_OF_MEMORY;
    if (pthread_once(&once, start_once) == 0 && is_started &&
        buffer_printf(&source, "%s%s%s", before, text, after) &&
        yr_compiler_create(compiler) == ERROR_SUCCESS) {
        why->message[0] = '\0';
        yr_compiler_set_callback(*compiler, keep_first_error, why);
        if (yr_compiler_add_string(*compiler, buffer_text(&source), NULL) == 0)
            answer = LIBYARA_ACCEPTS;
        else if ((*compiler)->last_error != ERROR_INSUFFICIENT_MEMORY)
            answer = LIBYARA_REFUSES;
    }
    VECTOR_FREE(&source);
    if (answer == LIBYARA_OUT_OF_MEMORY)
        problem_describe(why, "out of memory");
    return answer;
}

libyara_answer compile_import(const char *module, YR_RULES **rules, problem *why)
{
    YR_COMPILER *compiler = NULL;
    libyara_answer answer = compile("import \"", module, "\"", &compiler, why);
    if (answer == LIBYARA_ACCEPTS && yr_compiler_get_rules(compiler, rules) != ERROR_SUCCESS) {
        problem_describe(why, "out of memory");
        answer = LIBYARA_OUT_OF_MEMORY;
    }
    if (compiler)
        yr_compiler_destroy(compiler);
    return answer;
}

/* The regex is the only one of its rules, so it is all that their section for regexes holds. */
libyara_answer compile_regex(const char *literal, buffer *code, problem *why)
{
    YR_COMPILER *compiler = NULL;
    libyara_answer answer =
        compile("rule r { condition: \"\" matches ", literal, " }", &compiler, why);
    if (answer == LIBYARA_ACCEPTS) {
        const YR_ARENA_BUFFER *section = &compiler->arena->buffers[YR_RE_CODE_SECTION];
        if (!buffer_append(code, section->data, section->used)) {
            problem_describe(why, "out of memory");
            answer = LIBYARA_OUT_OF_MEMORY;
        }
    }
    if (compiler)
        yr_compiler_destroy(compiler);
    return answer;
}

libyara_answer check_module_regex(const char *literal, problem *why)
{
    buffer code = {0};
    libyara_answer answer = compile_regex(literal, &code, why);
    VECTOR_FREE(&code);
    return answer;
}

static value_type type_of(const YR_OBJECT *object)
{
    static const value_type types[] = {
        [OBJECT_TYPE_INTEGER] = TYPE_INTEGER,     [OBJECT_TYPE_STRING] = TYPE_TEXT,
        [OBJECT_TYPE_STRUCTURE] = TYPE_STRUCTURE, [OBJECT_TYPE_ARRAY] = TYPE_ARRAY,
        [OBJECT_TYPE_FUNCTION] = TYPE_FUNCTION,   [OBJECT_TYPE_DICTIONARY] = TYPE_DICTIONARY,
        [OBJECT_TYPE_FLOAT] = TYPE_REAL};
    return types[object->type];
}

static bool add_member(module_schema *schema, const char *name, value_type type)
{
    return VECTOR_PUSH(&schema->members, (module_member){(uint32_t)schema->names.count, type}) &&
           buffer_append(&schema->names, name, strlen(name) + 1);
}

typedef VECTOR(YR_OBJECT *) object_list;

static bool list_children(YR_OBJECT *object, object_list *children)
{
    switch (object->type) {
    case OBJECT_TYPE_STRUCTURE:
        for (YR_STRUCTURE_MEMBER *m = object_as_structure(object)->members; m; m = m->next) {
            if (!VECTOR_PUSH(children, m->object))
                return false;
        }
        return true;
    case OBJECT_TYPE_ARRAY:
        return VECTOR_PUSH(children, object_as_array(object)->prototype_item);
    case OBJECT_TYPE_DICTIONARY:
        return VECTOR_PUSH(children, object_as_dictionary(object)->prototype_item);
    case OBJECT_TYPE_FUNCTION:
        return VECTOR_PUSH(children, object_as_function(object)->return_obj);
    default:
        return true;
    }
}

/* `index` is the member that stands for the object. */
static bool describe_children(module_schema *schema, size_t index, YR_OBJECT *object)
{
    object_list children = {0};
    size_t first = schema->members.count;
    bool had_memory = list_children(object, &children);
    for (size_t i = 0; had_memory && i < children.count; i++)
        had_memory = add_member(schema, children.items[i]->identifier, type_of(children.items[i]));
    for (size_t i = 0; object->type == OBJECT_TYPE_FUNCTION && i < YR_MAX_OVERLOADED_FUNCTIONS;
         i++) {
        const char *types = object_as_function(object)->prototypes[i].arguments_fmt;
        had_memory = had_memory && (!types || add_member(schema, types, TYPE_FUNCTION));
    }
    schema->members.items[index].first = (uint32_t)first;
    schema->members.items[index].count = (uint32_t)(schema->members.count - first);
    for (size_t i = 0; had_memory && i < children.count; i++)
        had_memory = describe_children(schema, first + i, children.items[i]);
    VECTOR_FREE(&children);
    return had_memory;
}

static int on_import(YR_SCAN_CONTEXT *context, int message, void *data, void *user)
{
    (void)context;
    module_schema *schema = user;
    if (message != CALLBACK_MSG_MODULE_IMPORTED)
        return CALLBACK_CONTINUE;
    bool is_described = add_member(schema, "", TYPE_STRUCTURE) &&
                        describe_children(schema, schema->members.count - 1, data);
    return is_described ? CALLBACK_CONTINUE : CALLBACK_ERROR;
}

libyara_answer describe_module(const char *name, module_schema *into, uint32_t *root, problem *why)
{
    YR_RULES *rules = NULL;
    libyara_answer answer = compile_import(name, &rules, why);
    if (answer != LIBYARA_ACCEPTS)
        return answer;
    *root = (uint32_t)into->members.count;
    int status = yr_rules_scan_mem(rules, (const uint8_t *)"", 0, SCAN_FLAGS_NO_TRYCATCH, on_import,
                                   into, 0);
    yr_rules_destroy(rules);
    if (status == ERROR_INSUFFICIENT_MEMORY || status == ERROR_CALLBACK_ERROR)
        return LIBYARA_OUT_OF_MEMORY;
    problem_describe(why, "libyara cannot load it (error %d)", status);
    return status == ERROR_SUCCESS ? LIBYARA_ACCEPTS : LIBYARA_REFUSES;
}
