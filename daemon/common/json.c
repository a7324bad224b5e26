#include "daemon/common/json.h"

enum { REPLACEMENT_CHARACTER = 0xFFFD };

json_t *json_text(const char *text)
{
    if (!text)
        return NULL;
    json_t *value = json_string(text);
    if (value)
        return value;
    buffer valid = {0};
    for (size_t left = strlen(text), size; left; text += size, left -= size) {
        uint32_t code_point;
        size = utf8_decode((const uint8_t *)text, left, &code_point);
        must(utf8_append(&valid, size ? code_point : REPLACEMENT_CHARACTER));
        size = MAX(size, 1);
    }
    value = must_have(json_stringn(buffer_text(&valid), valid.count));
    VECTOR_FREE(&valid);
    return value;
}

void put_json(json_t *object, const char *key, json_t *value)
{
    if (value)
        must(json_object_set_new(object, key, value) == 0);
}

void append_json(json_t *array, json_t *value)
{
    must(json_array_append_new(array, value) == 0);
}

void put_text(json_t *object, const char *key, const char *text)
{
    put_json(object, key, json_text(text));
}

void put_number(json_t *object, const char *key, uint64_t number)
{
    put_json(object, key, must_have(json_integer((json_int_t)MIN(number, INT64_MAX))));
}

void put_flag(json_t *object, const char *key, bool flag)
{
    put_json(object, key, json_boolean(flag));
}

void put_path(json_t *object, const char *path)
{
    put_text(object, "path", path);
    if (strcmp(get_text(object, "path"), path) == 0)
        return;
    char *hex = must_have(malloc(2 * strlen(path) + 1));
    hex_encode((const uint8_t *)path, strlen(path), hex);
    put_text(object, "path_hex", hex);
    free(hex);
}

const char *get_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

uint64_t get_number(const json_t *object, const char *key)
{
    json_int_t number = json_integer_value(json_object_get(object, key));
    return (uint64_t)MAX(number, 0);
}

bool get_flag(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

json_t *json_texts(const text_list *texts)
{
    json_t *array = must_have(json_array());
    for (size_t i = 0; i < texts->count; i++)
        append_json(array, json_text(texts->items[i]));
    return array;
}

text_list get_texts(const json_t *object, const char *key)
{
    const json_t *array = json_object_get(object, key);
    text_list texts = {0};
    for (size_t i = 0; i < json_array_size(array); i++) {
        if (json_is_string(json_array_get(array, i)))
            PUSH(&texts, copy_text(json_string_value(json_array_get(array, i))));
    }
    return texts;
}

char *get_path(const json_t *object)
{
    slice hex = slice_of(get_text(object, "path_hex"));
    if (hex.length > 0) {
        char *path = must_have(calloc(hex.length / 2 + 1, 1));
        if (hex_decode(hex, (uint8_t *)path))
            return path;
        free(path);
    }
    return copy_text(get_text(object, "path"));
}

static int append_piece(const char *piece, size_t size, void *to)
{
    return buffer_append(to, piece, size) ? 0 : -1;
}

void append_json_line(buffer *to, const json_t *value)
{
    must(json_dump_callback(value, append_piece, to,
                            JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12)) == 0);
    PRINT(to, "\n");
}

void print_json_line(const json_t *value)
{
    buffer line = {0};
    append_json_line(&line, value);
    fputs(buffer_text(&line), stdout);
    VECTOR_FREE(&line);
}

json_t *parse_object(slice text)
{
    json_t *value = json_loadb(text.text, text.length, 0, NULL);
    if (json_is_object(value))
        return value;
    json_decref(value);
    return NULL;
}

bool needs_no_escapes(const char *text)
{
    for (; *text; text++) {
        bool is_printable_ascii = *text >= ' ' && *text <= '~';
        if (!is_printable_ascii || *text == '"' || *text == '\\')
            return false;
    }
    return true;
}
