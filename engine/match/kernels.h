/* Chooses the gate kernel for this processor. */
#pragma once

#include "engine/match/byte_gate.h"

typedef struct {
    const char *name;
    gate_kernel *run; /* NULL for "rolling", which has no gate and hashes every window. */
    bool has_small_filter;
    byte_gate_kernel *run_bytes; /* NULL where there is none. */
} kernel;

/* The kernels that this processor can run, fastest first. NULL after the last. */
const kernel *kernel_at(size_t index);

/* The fastest for NULL or "auto". NULL if there is no such kernel or it cannot run here. */
const kernel *kernel_named(const char *name);
