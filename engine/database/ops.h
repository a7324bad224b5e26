/* What both the writer and the validator need to know about the ops of a part. */
#pragma once

#include "engine/database/tables.h"

/* The shortest and longest match of some ops. False if their alternatives do not pair up. */
bool measure_ops(const op *ops, size_t count, range *length);
