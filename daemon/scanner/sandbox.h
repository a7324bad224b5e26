/* Confines the process that reads hostile bytes: no privileges, paths, sockets or programs. */
#pragma once

#include "base/basics.h"

typedef struct {
    unsigned uid;
    bool is_unprivileged;
    int landlock_abi; /* 0 if the kernel has none. */
    bool has_seccomp;
    int statm;
    uint64_t memory_cap; /* 0 if none is in force. */
} confinement;

/* These bind only the calling thread and its later ones, so they come before any other starts. */
void sandbox_drop_privileges(confinement *state);

/* Binds every thread, and allows `extra_memory` beyond what is in use. No thread can start after
 * it. */
void sandbox_seal(confinement *state, uint64_t extra_memory);
