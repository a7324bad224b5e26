/* Everything that one thread needs for a scan. */
#pragma once

#include "engine/content/unpacker.h"
#include "engine/content/views.h"
#include "engine/formats/open.h"
#include "engine/rules/digest_search.h"
#include "engine/rules/search.h"

struct sigsift_scratch {
    const sigsift_db *db;

    findings report;
    searcher patterns;
    digester digests;
    yara_runner *yara;
    spool held;
    unpacker members;
    viewer views;
    program_layout layout;
    buffer room;
    int64_t owner; /* Of the file, or -1. */
};

/* Scans a file or member in every way that applies to it. */
void inspect(unpacker *members, blob bytes, const ancestor *parent);
