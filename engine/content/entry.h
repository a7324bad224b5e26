/* What a container states about one of its members, beside the name. */
#pragma once

#include "base/basics.h"

#define UNSTATED UINT64_MAX

typedef struct {
    uint64_t size;
    uint64_t packed_size;
    uint64_t crc;
    uint64_t position; /* Among the container's members, from 1. */
    uint64_t container_size;
    bool is_encrypted;
} entry_facts;
