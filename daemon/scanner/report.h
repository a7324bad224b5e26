/* The engine's results, as the JSON that the daemon passes on. */
#pragma once

#include "daemon/common/json.h"

/* NULL for a clean file. */
json_t *describe_result(const sigsift_result *result, bool explain);

json_t *describe_database(const sigsift_db *db);
