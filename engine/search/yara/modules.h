/*
 * libyara's modules, such as `pe` and `math`, without the rest of libyara.
 *
 * libyara is given a rule file that only imports one module. When it says that the module has read
 * the file, conditions are evaluated right there, in its callback, on the module's own objects and
 * functions. So a module gives what it gives in YARA, and libyara never searches the bytes.
 */
#pragma once

#include "engine/content/blob.h"
#include "engine/database/tables.h"
#include "engine/search/yara/operators.h"

/* ---- For the compiler ---- */

/*
 * The children of a structure are its fields, and an array or a dictionary has one for its items.
 * A function has its result, and then one for each form, named as libyara names its arguments'
 * types.
 */
typedef struct {
    uint32_t name; /* In `names`. */
    value_type type;
    uint32_t first;
    uint32_t count;
} module_member;

typedef struct {
    VECTOR(module_member) members;
    buffer names;
} module_schema;

typedef enum { LIBYARA_ACCEPTS, LIBYARA_REFUSES, LIBYARA_OUT_OF_MEMORY } libyara_answer;

/* Sets `*root` to the module's own member. */
libyara_answer describe_module(const char *name, module_schema *into, uint32_t *root, problem *why);

/* `literal` is as it stands in the rule, with its slashes. */
libyara_answer check_module_regex(const char *literal, problem *why);

/* Changes with what the two functions above may say. */
const char *libyara_version(void);

/* ---- For scans ---- */

typedef struct module_set module_set;       /* Immutable. */
typedef struct module_runner module_runner; /* For one thread. */

/* Leaves `*set` NULL if no rule needs a module. Free it even on failure. */
bool module_set_open(module_set **set, const rule_set *rules, problem *why);
void module_set_free(module_set *set);

module_runner *module_runner_new(const module_set *set, findings *report);
void module_runner_free(module_runner *m);

/* Calls `body` once, while those of the modules that did not fail are loaded. */
void with_modules(module_runner *m, uint32_t wanted, const blob *file, void (*body)(void *user),
                  void *user);

/* UNKNOWN unless it is loaded. */
yara_value module_root(const module_runner *m, uint32_t module);
yara_value module_regex(const module_runner *m, uint32_t regex);

/* These take a VALUE_OBJECT. Names and `types` must lie in the rules' strings. */
yara_value module_field(module_runner *m, yara_value structure, const char *name);
yara_value module_item(yara_value container, yara_value index_or_key);
size_t module_item_count(yara_value container);
yara_value module_entry(yara_value container, size_t index, yara_value *key);
yara_value module_call(module_runner *m, yara_value function, const char *types,
                       const yara_value *arguments, size_t count);

/* The texts that calls return last until those made since a mark are dropped. */
size_t module_texts_mark(const module_runner *m);
void module_drop_texts(module_runner *m, size_t mark);
