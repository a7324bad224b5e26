/* Reads the objects of loaded modules, and calls their functions. */
#include "base/map.h"
#include "engine/search/yara/libyara/library.h"

#include <math.h>

enum { WORK_FOR_A_CALL = 200 };

static yara_value value_of(YR_OBJECT *object)
{
    if (!object)
        return UNDEFINED;
    switch (object->type) {
    case OBJECT_TYPE_INTEGER:
        return IS_UNDEFINED(object->value.i) ? UNDEFINED : number_value(object->value.i);
    case OBJECT_TYPE_FLOAT:
        return isnan(object->value.d) ? UNDEFINED : real_value(object->value.d);
    case OBJECT_TYPE_STRING:
        if (!object->value.ss)
            return UNDEFINED;
        return text_value((slice){object->value.ss->c_string, object->value.ss->length});
    default:
        return (yara_value){VALUE_OBJECT, .object = object};
    }
}

static bool has_type(yara_value value, int type)
{
    return value.state == VALUE_OBJECT && ((YR_OBJECT *)value.object)->type == type;
}

yara_value module_root(const module_runner *m, uint32_t module)
{
    return m->roots[module] ? value_of(m->roots[module]) : UNKNOWN;
}

/* It passes for a text, which nothing but module_call() is given. */
yara_value module_regex(const module_runner *m, uint32_t regex)
{
    return text_value((slice){(const char *)m->set->regexes.items[regex].items, 0});
}

yara_value module_field(module_runner *m, yara_value structure, const char *name)
{
    if (!has_type(structure, OBJECT_TYPE_STRUCTURE))
        return UNDEFINED;
    size_t hash = (uintptr_t)structure.object / 16 + (uintptr_t)name;
    remembered_field *known = &m->fields[hash % COUNT_OF(m->fields)];
    if (known->structure != structure.object || known->name != name) {
        YR_STRUCTURE_MEMBER *member = object_as_structure(structure.object)->members;
        while (member && strcmp(member->object->identifier, name) != 0)
            member = member->next;
        *known = (remembered_field){structure.object, name, member ? member->object : NULL};
    }
    return value_of(known->field);
}

size_t module_item_count(yara_value container)
{
    if (has_type(container, OBJECT_TYPE_ARRAY) && object_as_array(container.object)->items)
        return (size_t)object_as_array(container.object)->items->length;
    if (has_type(container, OBJECT_TYPE_DICTIONARY) &&
        object_as_dictionary(container.object)->items)
        return (size_t)object_as_dictionary(container.object)->items->used;
    return 0;
}

/* libyara declares its lists with one item and allocates more, so they are reached by pointers. */
yara_value module_entry(yara_value container, size_t index, yara_value *key)
{
    if (has_type(container, OBJECT_TYPE_ARRAY))
        return value_of(*(object_as_array(container.object)->items->objects + index));
    YR_DICTIONARY_ITEMS *items = object_as_dictionary(container.object)->items;
    const SIZED_STRING *name = (items->objects + index)->key;
    *key = text_value((slice){name->c_string, name->length});
    return value_of((items->objects + index)->obj);
}

yara_value module_item(yara_value container, yara_value index_or_key)
{
    size_t count = module_item_count(container);
    yara_value key = UNDEFINED;
    if (has_type(container, OBJECT_TYPE_ARRAY)) {
        uint64_t index = (uint64_t)index_or_key.number;
        return index < count ? module_entry(container, index, &key) : UNDEFINED;
    }
    for (size_t i = count; i-- > 0;) {
        yara_value item = module_entry(container, i, &key);
        if (slices_are_equal(text_of(key), text_of(index_or_key)))
            return item;
    }
    return UNDEFINED;
}

size_t module_texts_mark(const module_runner *m)
{
    return m->texts.count;
}

void module_drop_texts(module_runner *m, size_t mark)
{
    while (m->texts.count > mark)
        free(m->texts.items[--m->texts.count]);
}

static SIZED_STRING *keep_text(module_runner *m, slice text)
{
    SIZED_STRING *copy =
        VECTOR_RESERVE(&m->texts, 1) ? calloc(1, sizeof *copy + text.length) : NULL;
    if (!findings_check_memory(m->report, copy != NULL))
        return NULL;
    copy->length = (uint32_t)text.length;
    memcpy((char *)copy + offsetof(SIZED_STRING, c_string), text.text, text.length);
    return m->texts.items[m->texts.count++] = copy;
}

static YR_MODULE_FUNC code_for(const YR_OBJECT_FUNCTION *function, const char *types)
{
    for (size_t i = 0; i < YR_MAX_OVERLOADED_FUNCTIONS; i++) {
        const char *taken = function->prototypes[i].arguments_fmt;
        if (taken && strcmp(taken, types) == 0)
            return function->prototypes[i].code;
    }
    return NULL;
}

static YR_SCANNER *scanner_of(const module_runner *m, const YR_OBJECT *object)
{
    while (object->parent)
        object = object->parent;
    size_t module = 0;
    while (module + 1 < YARA_MAX_MODULES && m->roots[module] != object)
        module++;
    return m->scanners[module];
}

/* Functions such as math.entropy(offset, size) go over the file, so two numbers may mean work. */
static uint64_t bytes_at_stake(const YR_SCANNER *scanner, const char *name, const char *types,
                               const YR_VALUE *given)
{
    static const char *const of_whole_file[] = {"count", "percentage", "mode",
                                                "calculate_checksum"};
    if (strstr(types, "ii")) {
        int64_t size = given[strrchr(types, 'i') - types].i;
        return size > 0 ? MIN((uint64_t)size, scanner->file_size) : 0;
    }
    for (size_t i = 0; i < COUNT_OF(of_whole_file); i++) {
        if (strcmp(name, of_whole_file[i]) == 0)
            return scanner->file_size;
    }
    return 0;
}

static yara_value with_own_text(module_runner *m, yara_value value)
{
    if (value.state != VALUE_TEXT)
        return value;
    const SIZED_STRING *copy = keep_text(m, text_of(value));
    return copy ? text_value((slice){copy->c_string, copy->length}) : UNKNOWN;
}

/* Only a call that takes a few numbers can be remembered. */
static bool fits_a_slot(const module_runner *m, const char *types)
{
    return !strpbrk(types, "sr") && strlen(types) <= COUNT_OF(m->calls->given);
}

static bool is_same_call(const remembered_call *slot, YR_MODULE_FUNC code, const YR_VALUE *given)
{
    for (size_t i = 0; i < COUNT_OF(slot->given); i++) {
        if (slot->given[i].i != given[i].i)
            return false;
    }
    return slot->code == code;
}

static const remembered_call *recall(const module_runner *m, YR_MODULE_FUNC code,
                                     const YR_VALUE *given)
{
    for (size_t i = 0; i < COUNT_OF(m->calls); i++) {
        if (is_same_call(&m->calls[i], code, given))
            return &m->calls[i];
    }
    return NULL;
}

/* In place of the oldest. */
static void remember(module_runner *m, YR_MODULE_FUNC code, const YR_VALUE *given,
                     yara_value result)
{
    remembered_call *slot = &m->calls[m->calls_remembered++ % COUNT_OF(m->calls)];
    if (result.state == VALUE_TEXT) {
        slice text = text_of(result);
        if (text.length > sizeof slot->text)
            return;
        result = text_value((slice){memcpy(slot->text, text.text, text.length), text.length});
    }
    slot->code = code;
    slot->result = result;
    memcpy(slot->given, given, sizeof slot->given);
}

yara_value module_call(module_runner *m, yara_value function, const char *types,
                       const yara_value *arguments, size_t count)
{
    YR_OBJECT_FUNCTION *called = function.object;
    YR_MODULE_FUNC code = has_type(function, OBJECT_TYPE_FUNCTION) ? code_for(called, types) : NULL;
    if (!code)
        return UNKNOWN;
    YR_VALUE given[YARA_MAX_ARGUMENTS] = {{0}};
    for (size_t i = 0; i < count; i++) {
        if (types[i] == 'r')
            given[i].p = (void *)text_of(arguments[i]).text;
        else if (types[i] != 's')
            given[i].i = arguments[i].number;
        else if (!(given[i].ss = keep_text(m, text_of(arguments[i]))))
            return UNKNOWN;
    }
    YR_SCANNER *scanner = scanner_of(m, function.object);
    uint64_t bytes = bytes_at_stake(scanner, called->identifier, types, given);
    bool is_remembered = bytes && fits_a_slot(m, types);
    const remembered_call *known = is_remembered ? recall(m, code, given) : NULL;
    if (known)
        return with_own_text(m, known->result);
    m->report->work -= WORK_FOR_A_CALL + (int64_t)bytes;
    if (m->report->work < 0 || !findings_go_on(m->report, 4 * KIB + bytes))
        return UNKNOWN;
    if (code(given, scanner, called) != ERROR_SUCCESS)
        return UNKNOWN;

    /* The next call overwrites the result. */
    yara_value result = value_of(called->return_obj);
    if (is_remembered)
        remember(m, code, given, result);
    return with_own_text(m, result);
}
