#include "daemon/scanner/broken_rules.h"

#include "daemon/scanner/source_list.h"

/* The rules of one source. */
typedef struct {
    char *key;
    json_t *present;     /* For each name: true if it can hit, else its problem, or else false. */
    const char *mistake; /* The first outside any rule. It may have swallowed some. */
    buffer names;
} source_rules;

static void add_name(source_rules *rules, const char *name)
{
    PRINT(&rules->names, "%s%s", rules->names.count ? " " : "", name);
}

static void add_rule(source_rules *rules, const sigsift_rule *rule)
{
    if (!*rule->name) {
        rules->mistake = rules->mistake ? rules->mistake : rule->problem;
    } else if (!json_is_true(json_object_get(rules->present, rule->name))) {
        put_json(rules->present, rule->name,
                 rule->problem ? json_text(rule->problem) : json_boolean(rule->can_hit));
        if (rule->can_hit)
            add_name(rules, rule->name);
    }
}

static void finish_source(source_rules *rules, const json_t *before, json_t *after,
                          text_list *losses)
{
    if (!rules->key)
        return;
    char *names = copy_text(get_text(before, rules->key));
    char *rest = NULL;
    for (const char *name = strtok_r(names, " ", &rest); name; name = strtok_r(NULL, " ", &rest)) {
        const json_t *now = json_object_get(rules->present, name);
        const char *cause = now ? json_string_value(now) : rules->mistake;
        if (!cause)
            continue;
        add_name(rules, name);
        PUSH(losses, format_text("the YARA rule %s no longer loads: %s", name, cause));
    }
    if (rules->names.count)
        put_text(after, rules->key, buffer_text(&rules->names));
    free(names);
    free(rules->key);
    json_decref(rules->present);
    VECTOR_FREE(&rules->names);
}

/* The files of a source are loaded one after another. */
json_t *find_broken_rules(const sigsift_db *db, const char *feeds_folder, const json_t *record,
                          text_list *losses)
{
    json_t *next_record = must_have(json_object());
    source_rules current = {0};
    const sigsift_file *file = NULL;
    sigsift_rule rule;
    for (size_t i = 0; sigsift_db_rule(db, i, &rule); i++) {
        char *key = rule.file != file ? source_key_of(feeds_folder, rule.file->path) : NULL;
        file = rule.file;
        if (key && (!current.key || strcmp(key, current.key) != 0)) {
            finish_source(&current, record, next_record, losses);
            current = (source_rules){key, must_have(json_object())};
        } else {
            free(key);
        }
        add_rule(&current, &rule);
    }
    finish_source(&current, record, next_record, losses);
    return next_record;
}
