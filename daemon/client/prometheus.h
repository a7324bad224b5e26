/* The daemon's status in Prometheus's text format. */
#pragma once

#include "daemon/common/json.h"

void print_prometheus(const json_t *status);
