/* Everything that one thread needs for a scan. */
#pragma once

#include "engine/loaders/open.h"
#include "engine/search/digest_search.h"
#include "engine/search/first_pass.h"
#include "engine/unpack/unpacker.h"
#include "engine/views/views.h"

struct sigsift_scratch {
    const sigsift_db *db;

    findings report;
    searcher patterns;
    digester digests;
    yara_runner *yara;
    spool held;
    unpacker members;
    viewer views;

    buffer room;
    int64_t owner; /* Of the file, or -1. */
};

/* Scans a file or member in every way that applies to it. */
void inspect(unpacker *members, blob bytes, const ancestor *parent);
