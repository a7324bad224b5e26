/* The `yara` section of the config, on its way to the engine. */
#pragma once

#include "daemon/common/json.h"

/* It owns its strings. */
typedef struct {
    VECTOR(sigsift_variable) variables;
    text_list excluded_tags;
    uint64_t least_score;
} yara_settings;

void yara_settings_define(yara_settings *to, const char *name, const char *value, bool is_text);
void yara_settings_free(yara_settings *s);

/* They point into the settings. */
sigsift_yara_options yara_options_of(const yara_settings *s);

/* For the scanner process. */
json_t *yara_settings_to_json(const yara_settings *s);
yara_settings yara_settings_from_json(const json_t *json);
