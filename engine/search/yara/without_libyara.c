/* Takes the place of the folder libyara. No module can be imported, so most of this never runs. */
#include "engine/search/yara/modules.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

#define ABSENT "this sigsift was built without libyara"

libyara_answer describe_module(const char *name, module_schema *into, uint32_t *root, problem *why)
{
    problem_describe(why, ABSENT);
    return LIBYARA_REFUSES;
}

libyara_answer check_module_regex(const char *literal, problem *why)
{
    return describe_module(NULL, NULL, NULL, why);
}

const char *libyara_version(void)
{
    return "";
}

bool module_set_open(module_set **set, const rule_set *rules, problem *why)
{
    return rules->yara_modules.count == 0 || FAIL(why, ABSENT);
}

/* clang-format off */
void module_set_free(module_set *set) {}
module_runner *module_runner_new(const module_set *set, findings *report) { return NULL; }
void module_runner_free(module_runner *m) {}
void with_modules(module_runner *m, uint32_t wanted, const blob *file, void (*body)(void *user),
                  void *user) {}
yara_value module_root(const module_runner *m, uint32_t module) { return UNKNOWN; }
yara_value module_regex(const module_runner *m, uint32_t regex) { return UNKNOWN; }
yara_value module_field(module_runner *m, yara_value structure, const char *name) { return UNKNOWN; }
yara_value module_item(yara_value container, yara_value index_or_key) { return UNKNOWN; }
size_t module_item_count(yara_value container) { return 0; }
yara_value module_entry(yara_value container, size_t index, yara_value *key) { return UNKNOWN; }
yara_value module_call(module_runner *m, yara_value function, const char *types,
                       const yara_value *arguments, size_t count) { return UNKNOWN; }
size_t module_texts_mark(const module_runner *m) { return 0; }
void module_drop_texts(module_runner *m, size_t mark) {}
/* clang-format on */
