/* A line of an .ldb file: Name;Attributes;Expression;Subsignature;... */
#pragma once

#include "engine/formats/clamav_syntax.h"

bool load_logical_line(clamav_line *line, slice text);
