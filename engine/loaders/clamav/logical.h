/* A line of an .ldb file: Name;Attributes;Expression;Subsignature;... */
#pragma once

#include "engine/loaders/clamav/syntax.h"

bool load_logical_line(clamav_line *line, slice text);
