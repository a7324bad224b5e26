#include "daemon/common/yara_settings.h"

void yara_settings_define(yara_settings *to, const char *name, const char *value, bool is_text)
{
    PUSH(&to->variables, (sigsift_variable){copy_text(name), copy_text(value), is_text});
}

void yara_settings_free(yara_settings *s)
{
    for (size_t i = 0; i < s->variables.count; i++) {
        free((char *)s->variables.items[i].name);
        free((char *)s->variables.items[i].value);
    }
    VECTOR_FREE(&s->variables);
    text_list_free(&s->excluded_tags);
}

sigsift_yara_options yara_options_of(const yara_settings *s)
{
    return (sigsift_yara_options){s->variables.items, s->variables.count,
                                  (const char *const *)s->excluded_tags.items,
                                  s->excluded_tags.count, s->least_score};
}

json_t *yara_settings_to_json(const yara_settings *s)
{
    json_t *variables = must_have(json_array());
    for (size_t i = 0; i < s->variables.count; i++) {
        json_t *variable = must_have(json_object());
        put_text(variable, "name", s->variables.items[i].name);
        put_text(variable, "value", s->variables.items[i].value);
        put_flag(variable, "is_text", s->variables.items[i].is_text);
        append_json(variables, variable);
    }
    json_t *json = must_have(json_object());
    put_json(json, "variables", variables);
    put_json(json, "excluded_tags", json_texts(&s->excluded_tags));
    put_number(json, "least_score", s->least_score);
    return json;
}

yara_settings yara_settings_from_json(const json_t *json)
{
    yara_settings s = {.excluded_tags = get_texts(json, "excluded_tags"),
                       get_number(json, "least_score")};
    const json_t *variables = json_object_get(json, "variables");
    for (size_t i = 0; i < json_array_size(variables); i++) {
        const json_t *variable = json_array_get(variables, i);
        yara_settings_define(&s, get_text(variable, "name"), get_text(variable, "value"),
                             get_flag(variable, "is_text"));
    }
    return s;
}
