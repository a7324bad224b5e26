/* The ways in which protection can be less than the administrator believes. */
#pragma once

#include "daemon/common/json.h"
#include "daemon/common/must.h"

typedef enum {
    WARNING_SETTING,
    WARNING_EMPTY_SOURCE,
    WARNING_SOURCE_VANISHED,
    WARNING_SOURCE_SHRANK,
    WARNING_RULE_BROKEN,
    WARNING_SOURCE_WENT_BACK,
    WARNING_SOURCE_STALE,
    WARNING_LOAD_FAILED,
    WARNING_SANDBOX,
    WARNING_BLOCKING,
    WARNING_KINDS,
} warning_kind;

/* As in `status` and the metrics. */
const char *warning_name(warning_kind kind);

/* Lines about the largest entries of a status's "sources", and one about the rest. */
text_list describe_sources(const json_t *sources);
