/* A byte comparison, such as 0(>>9#il4#>15,<17), in a logical signature. */
#pragma once

#include "engine/loaders/clamav/expression.h"

bool add_number_test(clamav_line *line, slice name, slice text, const subsignature *earlier,
                     size_t count);
