/* Jansson, with what the protocol adds: text that may not be UTF-8, and one value a line. */
#pragma once

#include <jansson.h>

#include "base/text.h"
#include "daemon/common/findings.h"
#include "daemon/common/must.h"
#include "engine/include/sigsift.h"

enum { PROTOCOL_VERSION = 1 };

/* Invalid UTF-8 becomes U+FFFD. NULL gives NULL. */
json_t *json_text(const char *text);

/* These leave the key out if the value is NULL. put_json() takes the reference. */
void put_json(json_t *object, const char *key, json_t *value);
void put_text(json_t *object, const char *key, const char *text);
void put_number(json_t *object, const char *key, uint64_t number);
void put_flag(json_t *object, const char *key, bool flag);

/* Takes the reference. */
void append_json(json_t *array, json_t *value);

/* Sets "path", and "path_hex" with the exact bytes if they are not UTF-8. */
void put_path(json_t *object, const char *path);

/* A missing or mistyped field gives "", 0 or false. */
const char *get_text(const json_t *object, const char *key);
uint64_t get_number(const json_t *object, const char *key);
bool get_flag(const json_t *object, const char *key);

json_t *json_texts(const text_list *texts);

/* The strings in a list, to be freed. */
text_list get_texts(const json_t *object, const char *key);

/* The exact path, to be freed. */
char *get_path(const json_t *object);

/* Appends compact ASCII and a newline. */
void append_json_line(buffer *to, const json_t *value);
void print_json_line(const json_t *value);

/* NULL unless the text is an object. */
json_t *parse_object(slice text);

/* Whether the text can stand between double quotes as it is. */
bool needs_no_escapes(const char *text);
